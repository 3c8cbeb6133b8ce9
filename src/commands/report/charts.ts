/** The page's two charts, as SVG whose colours come from the style sheet. */
import { count } from '../print.js';
import { type Markup, markup } from './markup.js';
import { roughly } from './notes.js';
import { BEHAVIOURS, minute, percent } from './outline.js';
import type { Report } from './summary.js';
import { type Band, BANDS } from './timeline.js';

const WIDTH = 880;
const DAY = 86_400_000;
const LABELS: Readonly<Record<Band, string>> = {
  pass: 'pass',
  neutral: 'neutral',
  fail: 'fail',
  primary: 'refused at the primary',
  other: 'not judged',
};

const round = (value: number): number => Math.round(value * 10) / 10;

function figure(title: string, height: number, keys: (readonly [string, string])[], body: Markup[]): Markup {
  const legend = keys.map(([key, label]) => markup`<span><i class="${key}"></i>${label}</span>`);
  return markup`<figure><figcaption><b>${title}</b>${legend}</figcaption>
<svg viewBox="0 0 ${WIDTH} ${height}" role="img" aria-label="${title}. The table below has the totals.">${body}</svg></figure>`;
}

/** A round distance between grid lines, of which there are at most five. */
function gridStep(highest: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, highest / 5)));
  return power * ([1, 2, 5].find((factor) => factor * power * 5 >= highest) ?? 10);
}

export function timelineChart({ timeline: { step, steps } }: Report): Markup {
  const [left, top, bottom] = [56, 10, 220];
  const highest = Math.max(1, ...steps.map((each) => BANDS.reduce((sum, band) => sum + each[band], 0)));
  const grid = gridStep(highest);
  const lines = Math.ceil(highest / grid);
  const scale = (bottom - top) / (lines * grid);
  const width = Math.min(60, (WIDTH - left) / steps.length);
  const rules = Array.from({ length: lines + 1 }, (_, index) => {
    const y = round(bottom - index * grid * scale);
    return markup`<path d="M${left} ${y}H${WIDTH}"/><text x="${left - 8}" y="${y + 4}" text-anchor="end">${count(index * grid)}</text>`;
  });
  const daily = step * steps.length > 2 * DAY;
  let labelled = -Infinity;
  const bars = steps.map(({ at, ...counts }, index) => {
    const [x, time] = [round(left + index * width), new Date(at).toISOString()];
    let y = bottom;
    const stack = BANDS.filter((band) => counts[band] > 0).map((band) => {
      y -= counts[band] * scale;
      return markup`<rect class="${band}" x="${x}" y="${round(y)}" width="${round(width * 0.85)}" height="${round(counts[band] * scale)}"><title>${minute(time)}, ${LABELS[band]}: ${count(counts[band])}</title></rect>`;
    });
    if (x - labelled < 90 || x > WIDTH - 70 || (daily && at % DAY !== 0)) return markup`${stack}`;
    labelled = x;
    const label = daily ? time.slice(0, 10) : time.slice(11, step < 60_000 ? 19 : 16);
    return markup`${stack}<path d="M${x} ${bottom}v6"/><text x="${x}" y="${bottom + 20}">${label}</text>`;
  });
  const keys = BANDS.filter((band) => steps.some((each) => each[band] > 0)).map(
    (band) => [band, LABELS[band]] as const,
  );
  return figure(`Connections every ${roughly(step)}`, bottom + 28, keys, [...rules, ...bars]);
}

export function behaviourChart({ behaviours }: Report): Markup {
  const [left, pitch] = [210, 44];
  const rows = behaviours.filter(({ share }) => share !== undefined);
  const scale =
    (WIDTH - left - 60) / Math.max(...rows.flatMap((row) => [row.share ?? 0, row.thesis_share ?? 0]));
  const bar = (key: string, y: number, share = 0): Markup =>
    markup`<rect class="${key}" x="${left}" y="${y}" width="${round(share * scale)}" height="14"/><text x="${round(left + share * scale + 6)}" y="${y + 11}">${percent(share)}</text>`;
  const body = rows.map(({ behaviour, share, thesis_share }, index) => {
    const y = index * pitch + 6;
    return markup`<text class="name" x="${left - 10}" y="${y + 19}" text-anchor="end">${BEHAVIOURS[behaviour]}</text>${bar('pass', y, share)}${bar('primary', y + 16, thesis_share)}`;
  });
  const keys = [['pass', 'this site, all hosts'] as const, ['primary', 'the thesis, spam hosts'] as const];
  return figure('Share of hosts', rows.length * pitch, keys, body);
}
