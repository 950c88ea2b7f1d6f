// In TypeScript, so that compiling is all that a build has to do.

export const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><rect width="24" height="24" rx="6" fill="#2f62d9"/><path d="M7 18v-7a5 5 0 0 1 10 0v7M12 12v6" fill="none" stroke="#fff" stroke-width="2.2" stroke-linecap="round"/></svg>`;

export const STYLE = `
:root {
  --ink: #1b2433; --muted: #5a6679; --line: #dfe3ea; --page: #f4f6f9; --card: #fff; --accent: #2456c9;
  --good: #17693d; --good-fill: #e2f4e9; --waiting: #835400; --waiting-fill: #fdf1d6; --bad: #b0261d; --bad-fill: #fde9e7;
  font: 14px/1.45 system-ui, "Segoe UI", Roboto, "Helvetica Neue", Arial, sans-serif; color: var(--ink); background: var(--page);
}
* { box-sizing: border-box; }
body, h1, h2, h3, p, dl, dd, pre { margin: 0; }
h1 { font-size: 22px; font-weight: 600; overflow-wrap: anywhere; }
h2 { font-size: 15px; font-weight: 600; }
h3 { font-size: 12px; font-weight: 600; color: var(--muted); text-transform: uppercase; letter-spacing: .04em; }
a { color: var(--accent); text-decoration: none; }
a:hover, p a { text-decoration: underline; }
:focus-visible { outline: 2px solid #4d86ff; outline-offset: 2px; }
code, pre { font: 12.5px/1.5 ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace; }
pre { overflow-x: auto; }
small, .muted, header p, dt, .empty { color: var(--muted); }
time { white-space: nowrap; }

.inside { display: grid; grid-template-columns: 188px minmax(0, 1fr); min-height: 100vh; background: linear-gradient(90deg, #172033 188px, transparent 0); }
.outside { display: grid; justify-items: center; gap: 20px; padding: 16vh 16px 0; }
.outside main { width: min(420px, 100%); background: var(--card); border: 1px solid var(--line); border-radius: 10px; padding: 28px; }
.brand { display: flex; align-items: center; gap: 9px; font-size: 17px; font-weight: 600; }
.skip { position: absolute; left: -999px; z-index: 1; padding: 8px 14px; background: var(--card); }
.skip:focus { left: 8px; top: 8px; }
aside { position: sticky; top: 0; height: 100vh; overflow-y: auto; display: flex; flex-direction: column; gap: 18px; padding: 22px 12px 16px; color: #fff; }
aside .brand, .account { padding: 0 10px; }
aside nav { display: grid; gap: 2px; }
aside nav a { padding: 7px 10px; border-radius: 6px; color: #c3cce0; }
aside nav a:hover, aside nav a[aria-current=page] { background: #2a3752; color: #fff; text-decoration: none; }
.account { margin-top: auto; display: grid; overflow-wrap: anywhere; }
.account a { color: #fff; font-weight: 600; }
.account small { color: #a5b1ca; margin-bottom: 8px; }
.account button { background: none; border-color: #4a5878; color: #dfe5f2; }
main { display: grid; grid-template-columns: minmax(0, 1fr); gap: 16px; align-content: start; max-width: 1500px; padding: 22px 28px 40px; }
main:focus-visible { outline: none; }
header { display: flex; flex-wrap: wrap; justify-content: space-between; align-items: center; gap: 12px; }

.card, .tile { background: var(--card); border: 1px solid var(--line); border-radius: 8px; padding: 16px 18px; }
.card, .stack { display: grid; grid-template-columns: minmax(0, 1fr); gap: 12px; align-content: start; }
.columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)); gap: 16px; }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(190px, 1fr)); gap: 16px; }
.tile { display: grid; align-content: start; color: inherit; padding: 13px 18px; }
.tile:hover { border-color: var(--accent); text-decoration: none; }
.tile strong { font-size: 26px; font-weight: 600; }
.row { display: flex; flex-wrap: wrap; align-items: end; gap: 10px; }
.row > label:not(.check) { flex: 0 1 220px; }
.row > label:has([type=search]) { flex: 0 1 440px; }
.heading { display: flex; flex-wrap: wrap; align-items: center; gap: 6px 12px; }
dl { display: grid; grid-template-columns: minmax(90px, 160px) minmax(0, 1fr); gap: 6px 16px; }
dt, dd, .notice { overflow-wrap: anywhere; }

.table { overflow-x: auto; }
main > .table, main > .empty { background: var(--card); border: 1px solid var(--line); border-radius: 8px; }
main > .empty { padding: 36px; text-align: center; }
.card > .table { margin: 0 -18px -8px; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 7px 10px; text-align: left; white-space: nowrap; }
th { font-size: 12px; font-weight: 600; color: var(--muted); }
td { border-top: 1px solid var(--line); }
tr > :first-child { padding-left: 18px; }
tr > :last-child { padding-right: 18px; }
tbody tr:hover { background: #f8fafd; }
td.long { white-space: normal; overflow-wrap: anywhere; min-width: 170px; }
td form:not(.row) { display: flex; align-items: end; gap: 6px; }
td button, td select { padding: 2px 10px; min-height: 28px; width: auto; }
td.long:first-child { min-width: 230px; }
.breakdown td.long { width: 28%; }
.number { text-align: right; font-variant-numeric: tabular-nums; }

.badge { display: inline-block; padding: 1px 8px; border-radius: 10px; font-size: 12px; font-weight: 500; white-space: nowrap; background: #e9ecf2; }
.notice { padding: 10px 14px; border-radius: 6px; }
.good { color: var(--good); background: var(--good-fill); }
.waiting { color: var(--waiting); background: var(--waiting-fill); }
.bad { color: var(--bad); background: var(--bad-fill); }

form:not(.row), fieldset { display: grid; gap: 12px; }
fieldset { border: 0; margin: 0; padding: 0; }
legend { padding: 0 0 4px; }
label { display: grid; gap: 4px; align-content: start; }
label, legend { font-size: 13px; color: var(--muted); }
.check { display: flex; align-items: center; gap: 5px; min-height: 34px; color: var(--ink); }
input, select, textarea, button, .button { font: inherit; font-size: 14px; color: var(--ink); background: var(--card); border: 1px solid #b9c1cf; border-radius: 6px; padding: 6px 10px; min-height: 34px; }
input, select, textarea { width: 100%; }
.check input { width: auto; min-height: 0; margin: 0; }
button, .button { display: inline-block; justify-self: start; padding: 6px 14px; font-weight: 500; cursor: pointer; white-space: nowrap; }
button:hover, .button:hover { filter: brightness(.95); text-decoration: none; }
.primary { background: var(--accent); border-color: var(--accent); color: #fff; }
.danger { background: var(--bad); border-color: var(--bad); color: #fff; }
summary { cursor: pointer; color: var(--accent); width: fit-content; }
details[open] > summary { margin-bottom: 10px; }
.tabs { display: flex; flex-wrap: wrap; gap: 2px; width: fit-content; padding: 3px; border-radius: 7px; background: #e6eaf1; }
.tabs a { padding: 4px 12px; border-radius: 5px; color: var(--ink); }
.tabs a[aria-current=true] { background: var(--card); font-weight: 600; }

.chart path { stroke: var(--line); }
.chart text { font-size: 11px; fill: var(--muted); }
.spark { display: block; width: 90px; height: 18px; fill: none; stroke: var(--accent); stroke-width: 1.5; }
.legend { display: flex; flex-wrap: wrap; gap: 2px 16px; font-size: 12.5px; }
.legend i { display: inline-block; width: 10px; height: 10px; margin-right: 6px; border-radius: 2px; }
.chart rect { fill: var(--colour); }
.legend i { background: var(--colour); }
.blue { --colour: #3f6fdb; } .pale { --colour: #b3c7f2; } .amber { --colour: #e5962d; } .teal { --colour: #1f9e93; }
.purple { --colour: #8b5cc7; } .pink { --colour: #d66a9b; } .grey { --colour: #8a94a6; } .red { --colour: #cf4038; }

@media (max-width: 800px) {
  .inside { display: block; background: none; }
  aside { position: static; height: auto; background: #172033; }
  aside nav { display: flex; flex-wrap: wrap; }
  main { padding: 16px; }
}
`;
