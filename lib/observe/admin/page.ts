/** The live page. It is text in modules, so that a compiler or a bundler carries it along with the code. */
import { headWith, policyFor } from '../../http/page/shell.js';
import { SCRIPT } from './page-script.js';
import { STYLE } from './page-style.js';

export const PAGE_POLICY = policyFor(SCRIPT, STYLE);

function chart(id: string, title: string, unit: string): string {
  return `<section id="${id}" class="chart">
<h2>${title} <small>${unit}</small></h2>
<ul class="legend"></ul>
<svg role="img" aria-label="${title} over time"></svg>
</section>`;
}

function table(id: string, title: string, note: string, columns: string[]): string {
  return `<section id="${id}" class="table">
<h2>${title} <small>${note}</small></h2>
<div class="scroll" tabindex="0"><table>
<thead><tr>${columns.map((name) => `<th scope="col">${name}</th>`).join('')}</tr></thead>
<tbody></tbody>
</table></div>
<p class="empty">None yet.</p>
</section>`;
}

export const PAGE = `${headWith(STYLE)}
<header><h1>shardrpc</h1><span id="host"></span><span id="phase" role="status">connecting</span></header>
<main>
<dl id="totals"></dl>
${chart('throughput', 'Throughput', 'per second')}
${chart('latency', 'Latency', 'from request to reply')}
${chart('queue', 'Time in the queue', 'until the handler')}
${chart('refusals', 'Refused', 'per second, by reason')}
${chart('backlog', 'Unanswered calls', 'now')}
${chart('memory', 'Memory budget', 'share in use')}
${chart('load', 'Shard load', 'share of time at work')}
${chart('replies', 'Reply window', 'entries')}
<div id="store" hidden>
<dl id="store-totals"></dl>
${chart('commits', 'Commit latency', 'until it is synced')}
${chart('batches', 'Batch size', 'calls and messages in a commit')}
${chart('cache', 'State cache', 'share of its limit, and of calls')}
${chart('mail', 'Messages', 'in the store')}
</div>
${table('methods', 'Methods', 'rate now, the rest since the start', ['Method', 'Calls/s', 'Calls', 'Errors', 'Mean', 'p50', 'p99'])}
${table('shards', 'Shards', '', ['Shard', 'Load', 'Queued', 'In flight', 'Calls', 'Restarts'])}
</main>
<script type="module">${SCRIPT}</script>
</html>
`;
