export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f4f5f7; --card: #fff; --well: #f7f8fa; --rule: #dde1e7; --text: #1a1f29; --faint: #5d6675;
  --blue: #2563d9; --amber: #a35900; --red: #cf2f45; --green: #15794a;
  --mono: 13px/1.5 ui-monospace, SFMono-Regular, Menlo, Consolas, monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1217; --card: #181c24; --well: #11151b; --rule: #2a303c; --text: #e6e9ef; --faint: #98a2b3;
    --blue: #6ba3ff; --amber: #f2b04c; --red: #ff7585; --green: #52cf92;
  }
}
* { box-sizing: border-box; margin: 0; min-width: 0; }
[hidden], #notice:empty { display: none !important; }
:focus-visible { outline: 2px solid var(--blue); outline-offset: 1px; }
body {
  display: grid; grid-template-columns: 240px 1fr; gap: 20px 28px; align-items: start;
  max-width: 1360px; margin: auto; padding: clamp(12px, 2vw, 24px);
  background: var(--page); color: var(--text); font: 14px/1.5 system-ui, sans-serif; overflow-wrap: anywhere;
}
header { grid-column: 1 / -1; display: flex; flex-wrap: wrap; align-items: baseline; gap: 0 12px; }
h1 { font-size: 20px; }
h2 { font-size: 17px; }
h4, label, #headers summary { color: var(--faint); font-size: 12px; font-weight: 600; }
h4 { margin-bottom: 4px; }
a { color: var(--blue); text-decoration: none; }
a:hover { text-decoration: underline; }
code, pre, textarea, #authorization { font: var(--mono); }
#base { flex: 1; color: var(--faint); font-size: 12px; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
aside { position: sticky; top: 12px; display: grid; gap: 12px; max-height: calc(100vh - 24px); overflow: auto; padding: 3px; }
nav a { display: block; padding: 3px 0; }
summary { cursor: pointer; }
label { display: block; }
#headers label { margin-top: 8px; font-weight: 400; }
input, textarea, pre {
  display: block; width: 100%; padding: 7px 10px; border: 1px solid var(--rule); border-radius: 6px;
  background: var(--well); color: var(--text);
}
aside input, aside textarea { background: var(--card); }
#filter { font: inherit; }
label > * { margin-top: 4px; }
textarea { resize: vertical; }
pre { max-height: 360px; overflow: auto; white-space: pre-wrap; }
section { margin-bottom: 28px; }
.doc, #notice { color: var(--faint); white-space: pre-wrap; }
.doc code { color: var(--text); }
.method { margin-top: 8px; border: 1px solid var(--rule); border-radius: 8px; background: var(--card); scroll-margin: 12px; }
.method > summary { position: relative; display: flex; flex-wrap: wrap; gap: 2px 12px; padding: 10px 14px 10px 32px; border-radius: 8px; }
.method > summary::-webkit-details-marker { display: none; }
.method > summary::before {
  content: ''; position: absolute; left: 13px; top: 16px; width: 6px; height: 6px;
  border: solid var(--faint); border-width: 0 1.5px 1.5px 0; rotate: -45deg;
}
.method[open] > summary::before { rotate: 45deg; top: 14px; }
.method > summary .doc { width: 100%; }
.method:not([open]) > summary .doc { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.signature { flex: 1 1 auto; }
.signature b, .name { color: var(--blue); font-weight: 700; }
.badges { display: flex; align-items: center; gap: 6px; }
.badges span { padding: 0 8px; border: 1px solid; border-radius: 99px; font-size: 11px; }
.readonly, [data-tone='good'] { color: var(--green); }
.stream, [data-tone='busy'] { color: var(--amber); }
.deprecated, [data-tone='bad'] { color: var(--red); }
.panels { display: grid; grid-template-columns: 1fr 1fr; gap: 16px 28px; padding: 14px; border-top: 1px solid var(--rule); }
.reference, .trial { display: grid; gap: 14px; align-content: start; }
.row { display: grid; grid-template-columns: minmax(72px, 28%) 1fr; align-items: baseline; gap: 12px; padding: 2px 0; }
.label { font-weight: 600; }
.definition { padding-left: 10px; border-left: 2px solid var(--rule); }
.definition + .definition { margin-top: 10px; }
.definition > code { display: block; }
.request { display: grid; gap: 8px; }
.bar { display: flex; align-items: center; gap: 10px; }
button {
  flex: none; padding: 6px 18px; border: 1px solid var(--rule); border-radius: 6px;
  background: var(--card); color: var(--text); font: inherit; font-weight: 600; cursor: pointer;
}
.send { border-color: var(--blue); background: var(--blue); color: var(--card); }
button:disabled { opacity: 0.5; cursor: default; }
.curl pre { color: var(--faint); user-select: all; }
@media (max-width: 1040px) { .panels { grid-template-columns: 1fr; } }
@media (max-width: 720px) {
  body { grid-template-columns: 1fr; gap: 12px; }
  aside { position: static; max-height: none; overflow: visible; padding: 0; }
  nav { display: flex; flex-wrap: wrap; gap: 0 16px; }
}
`;
