/** The page that lists the methods. It is the same for every server, and reads the OpenAPI document beside it. */
import { headWith, policyFor } from './shell.js';
import { CALL_SCRIPT } from './script-call.js';
import { TYPES_SCRIPT } from './script-types.js';
import { VIEW_SCRIPT } from './script-view.js';
import { STYLE } from './style.js';

const SCRIPT = TYPES_SCRIPT + CALL_SCRIPT + VIEW_SCRIPT;
const VERBATIM = 'spellcheck="false" autocomplete="off" autocapitalize="off"';

export const PAGE_POLICY = policyFor(SCRIPT, STYLE);

export const PAGE = `${headWith(STYLE)}
<header><h1>shardrpc</h1><span id="base"></span><a href="openapi.json">openapi.json</a></header>
<aside>
<input id="filter" type="search" placeholder="Find a method" aria-label="Find a method" ${VERBATIM}>
<details id="headers">
<summary>Headers for every call</summary>
<label>Authorization<input id="authorization" placeholder="Bearer TOKEN" ${VERBATIM}></label>
<label>Others, one on each line<textarea id="others" rows="3" placeholder="Rpc-Timeout-Ms: 5000" ${VERBATIM}></textarea></label>
</details>
<nav aria-label="Services"></nav>
</aside>
<main><p id="notice" role="status">Loading…</p><div id="services"></div></main>
<template id="trial">
<div class="trial">
<div class="request">
<label>Request<textarea ${VERBATIM}></textarea></label>
<div class="bar"><button class="send">Send</button><button class="stop" hidden>Stop</button><span class="status" role="status"></span></div>
</div>
<div class="reply" hidden><h4>Reply</h4><pre tabindex="0"></pre></div>
<div class="curl"><h4>From a shell</h4><pre tabindex="0"></pre></div>
</div>
</template>
<script type="module">${SCRIPT}</script>
</html>
`;
