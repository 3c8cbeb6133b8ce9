/** The report as one page that runs nothing and fetches nothing. */
import { hash } from 'node:crypto';
import { count } from '../print.js';
import { behaviourChart, timelineChart } from './charts.js';
import { Markup, markup } from './markup.js';
import { type Card, headline, outline, type Section, subtitle } from './outline.js';
import type { Report } from './summary.js';

const STYLE = `
:root { color-scheme: light dark; --ink: #1b2430; --soft: #566170; --paper: #fff; --panel: #f4f6f9; --rule: #d9dee6;
  --warn: #fff4d6; --pass: #1f6fb5; --neutral: #eab234; --fail: #c9442b; --primary: #b4bcc8; --other: #5d4a8a }
@media screen and (prefers-color-scheme: dark) {
  :root { --ink: #e4e8ee; --soft: #9ca7b6; --paper: #13171d; --panel: #1d232c; --rule: #323b48;
    --warn: #392f12; --pass: #5aa7e8; --fail: #ee7359; --primary: #566274; --other: #b7a3e8 }
}
body { max-width: 56rem; margin: 2.5rem auto; padding: 0 1rem; font: 15px/1.5 system-ui, sans-serif;
  color: var(--ink); background: var(--paper); print-color-adjust: exact }
h1 { margin: 0; font-size: 1.8rem }
h2 { margin: 2.5rem 0 .5rem; font-size: 1.2rem; break-after: avoid }
h3 { margin: 0 0 .4rem; font-size: 1rem }
p { margin: .4rem 0 1rem; color: var(--soft); overflow-wrap: anywhere }
h2 + p { break-after: avoid }
.warning { padding: .7rem 1rem; color: var(--ink); background: var(--warn); border-left: 4px solid var(--neutral) }
.figures, .cards { display: grid; gap: .75rem; grid-template-columns: repeat(auto-fit, minmax(9rem, 1fr)) }
.cards { grid-template-columns: repeat(auto-fill, minmax(min(20rem, 100%), 1fr)) }
.figures div, article { padding: .8rem 1rem; background: var(--panel); border-radius: 6px; break-inside: avoid }
.figures b { display: block; font-size: 1.8rem; line-height: 1.2 }
article { display: flex; flex-direction: column }
dl { display: grid; grid-template-columns: 4.5rem minmax(0, 1fr); gap: .1rem .5rem; margin: 0 0 auto; font-size: .87rem }
dt { color: var(--soft) }
dd { margin: 0; overflow-wrap: anywhere; overflow: hidden; unicode-bidi: isolate }
code { margin-top: .6rem; padding: .3rem .5rem; font: .82rem ui-monospace, monospace; background: var(--paper);
  border: 1px solid var(--rule); border-radius: 4px; overflow-wrap: anywhere; user-select: all }
.table { overflow-x: auto }
table { width: 100%; border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .6rem; text-align: left; border-bottom: 1px solid var(--rule) }
th { color: var(--soft); font-weight: 600 }
p, tr, figure, li { break-inside: avoid }
.number { text-align: right }
li { margin: .3rem 0 }
figure { margin: 1rem 0 }
figcaption { display: flex; flex-wrap: wrap; gap: .2rem 1rem; margin-bottom: .4rem; font-size: .87rem }
figcaption b { margin-right: auto }
figcaption i { display: inline-block; width: .75em; height: .75em; margin-right: .35em; background: currentColor }
svg { display: block; width: 100% }
svg text { font-size: 12px; fill: var(--soft) }
svg .name { font-size: 13px; fill: var(--ink) }
svg path { stroke: var(--rule) }
svg rect { fill: currentColor }
.pass { color: var(--pass) } .neutral { color: var(--neutral) } .fail { color: var(--fail) }
.primary { color: var(--primary) } .other { color: var(--other) }
@media print { html { font-size: 13px } body { margin: 0; max-width: none; font-size: 12px } }
`;

const POLICY = `default-src 'none'; style-src 'sha256-${hash('sha256', STYLE, 'base64')}'; base-uri 'none'; form-action 'none'`;
const CHARTS = { timeline: timelineChart, behaviours: behaviourChart };

function tableOf({ rows: [heading = [], ...rows], numbersFrom }: NonNullable<Section['table']>): Markup {
  const kind = (column: number): string => (column < numbersFrom ? 'text' : 'number');
  const head = heading.map((cell, column) => markup`<th class="${kind(column)}">${cell}</th>`);
  const body = rows.map(
    (row) =>
      markup`<tr>${row.map((cell, column) => markup`<td class="${kind(column)}">${cell}</td>`)}</tr>\n`,
  );
  return markup`<div class="table"><table><thead><tr>${head}</tr></thead><tbody>\n${body}</tbody></table></div>`;
}

function cardOf({ client, facts, allow }: Card): Markup {
  const pairs = facts.map(([label, value]) => markup`<dt>${label}</dt><dd>${value}</dd>`);
  return markup`<article><h3>${client}</h3><dl>${pairs}</dl><code>${allow}</code></article>\n`;
}

function sectionOf({ title, text, chart, table, cards, points }: Section, report: Report): Markup {
  return markup`<section><h2>${title}</h2>${text.map((each) => markup`<p>${each}</p>`)}
${chart && CHARTS[chart](report)}${table && tableOf(table)}
${cards && markup`<div class="cards">${cards.map(cardOf)}</div>`}
${points && markup`<ul>${points.map((point) => markup`<li>${point}</li>`)}</ul>`}</section>\n`;
}

export function reportPage(report: Report): string {
  return markup`<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${new Markup(POLICY)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>mxfallback report</title><style>${new Markup(STYLE)}</style></head>
<body><main><h1>What enforce turns away</h1><p>${subtitle(report)}</p>
${report.warnings.map((warning) => markup`<p class="warning">${warning}</p>`)}
<div class="figures">${headline(report).map(([amount, what]) => markup`<div><b>${count(amount)}</b> ${what}</div>`)}</div>
${outline(report).map((section) => sectionOf(section, report))}</main></body></html>
`.text;
}
