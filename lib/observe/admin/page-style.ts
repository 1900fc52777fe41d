export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f4f5f7; --card: #fff; --rule: #e1e4e9; --text: #1a1f29; --faint: #5d6675;
  --blue: #2563d9; --amber: #b36200; --red: #cf2f45; --green: #15794a;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1217; --card: #181c24; --rule: #2a303c; --text: #e6e9ef; --faint: #98a2b3;
    --blue: #6ba3ff; --amber: #f2b04c; --red: #ff7585; --green: #52cf92;
  }
}
* { box-sizing: border-box; margin: 0; }
body {
  max-width: 1280px; margin: auto; padding: clamp(12px, 2vw, 24px);
  background: var(--page); color: var(--text);
  font: 14px/1.4 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
header { display: flex; align-items: baseline; gap: 12px; margin-bottom: 16px; }
h1 { font-size: 20px; }
h2 { font-size: 15px; }
small, dt, th, #host, .empty { color: var(--faint); font-size: 12px; font-weight: 400; }
h2 small { margin-left: 4px; }
td small { display: block; }
#host { flex: 1; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
#phase { padding: 2px 12px; border: 1px solid; border-radius: 99px; color: var(--amber); font-weight: 600; }
#phase.ready { color: var(--green); }
#phase.unreachable, #phase.unhealthy, td.bad, dd.bad { color: var(--red); }
main { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 12px; }
#store:not([hidden]) { display: contents; }
main.stale { opacity: 0.55; }
section, dl { padding: 14px 16px; border: 1px solid var(--rule); border-radius: 8px; background: var(--card); }
dl, .table { grid-column: 1 / -1; }
dl { display: grid; grid-template-columns: repeat(6, minmax(0, 1fr)); gap: 12px; }
dd { font-size: 20px; font-weight: 600; white-space: nowrap; }
.legend { display: flex; flex-wrap: wrap; gap: 0 16px; min-height: 20px; margin: 4px 0; padding: 0; list-style: none; }
.legend li::before { content: ''; display: inline-block; width: 12px; margin: 0 6px 4px 0; border-top: 3px solid var(--ink); }
.blue { --ink: var(--blue); } .amber { --ink: var(--amber); } .red { --ink: var(--red); }
svg { display: block; width: 100%; height: 170px; }
svg line { stroke: var(--rule); }
svg text { fill: var(--faint); font-size: 11px; }
svg path { fill: none; stroke: var(--ink); stroke-width: 2; stroke-linecap: round; stroke-linejoin: round; }
.scroll { overflow-x: auto; }
table { width: 100%; margin-top: 6px; border-collapse: collapse; }
th, td { padding: 6px 0 6px 16px; text-align: right; white-space: nowrap; }
td { border-top: 1px solid var(--rule); }
tr > :first-child { width: 36%; padding-left: 0; text-align: left; white-space: normal; overflow-wrap: anywhere; }
#methods tr > :first-child { min-width: 150px; }
#shards tr > :first-child { overflow-wrap: normal; }
.scroll:has(td) + .empty { display: none; }
@media (max-width: 900px) { dl { grid-template-columns: repeat(4, minmax(0, 1fr)); } }
@media (max-width: 680px) {
  main { grid-template-columns: minmax(0, 1fr); }
  dl { gap: 12px 6px; }
  dt { font-size: 11px; }
  dd { font-size: 16px; }
  svg { height: 140px; }
  table { font-size: 13px; }
  #methods tr > :is(:nth-child(3), :nth-child(5), :nth-child(6)) { display: none; }
  #methods tr > :first-child { min-width: 110px; }
  th, td { padding-left: 10px; }
}
@media (max-width: 480px) { dl { grid-template-columns: repeat(3, minmax(0, 1fr)); } }
`;
