// The scores as Markdown tables.
import { BOT_STANDINGS, SENDER_STANDINGS } from './identities.js';
import type { Score } from './run.js';

type Row = [label: string, cell: (score: Score) => string | number];
export type BotScore = Score['bots'][number];
export type SenderScore = Score['senders'][number];

export const time = (delay: number | undefined): string =>
  delay === undefined || delay === Infinity ? 'lost' : Math.max(0, delay).toFixed(1);
export const total = (bots: BotScore[], field: 'sessions' | 'accepted'): number =>
  bots.reduce((sum, bot) => sum + bot[field], 0);
export const lost = (senders: SenderScore[]): number =>
  senders.flatMap(({ delays }) => delays).filter((delay) => delay === undefined).length;

/** Of an even number, the higher of the middle two. */
export function medianDelay(senders: SenderScore[], message: 0 | 1): number {
  const delays = senders.map(({ delays }) => delays[message] ?? Infinity);
  return delays.sort((a, b) => a - b)[delays.length >> 1]!;
}

/** Empty if it has no rows. */
function table(heading: string, scores: Score[], rows: Row[]): string {
  if (rows.length === 0) return '';
  const cells = [
    [heading, ...scores.map(({ filter }) => filter)],
    ...rows.map(([label, cell]) => [label, ...scores.map((score) => String(cell(score)))]),
  ];
  const widths = cells[0]!.map((_, column) => Math.max(...cells.map((line) => line[column]!.length)));
  cells.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  return cells
    .map((line) => `| ${line.map((cell, at) => cell.padEnd(widths[at]!)).join(' | ')} |`)
    .join('\n');
}

export function tables(scores: Score[]): string {
  const { bots, senders } = scores[0]!;
  // Each gives no row if the run had no such sender.
  const botRow = (label: string, which: (bot: BotScore) => boolean): Row[] => {
    const count = bots.filter(which).length;
    const cell = (score: Score): string =>
      `${total(score.bots.filter(which), 'sessions')} / ${total(score.bots.filter(which), 'accepted')}`;
    return count > 0 ? [[`${label} (${count})`, cell]] : [];
  };
  const senderRow = (
    label: string,
    which: (sender: SenderScore) => boolean,
    cell: (senders: SenderScore[]) => string,
  ): Row[] => (senders.some(which) ? [[label, (score) => cell(score.senders.filter(which))]] : []);

  const botSummary = [true, false].flatMap((thesis) =>
    BOT_STANDINGS.flatMap((standing) =>
      botRow(
        `${thesis ? "The study's" : 'Added'}: ${standing.label}`,
        (bot) => bot.thesis === thesis && bot.standing === standing,
      ),
    ),
  );
  const medians = SENDER_STANDINGS.flatMap((standing) =>
    senderRow(
      standing.label,
      (sender) => sender.kind === 'mta' && sender.standing === standing,
      (mtas) => `${time(medianDelay(mtas, 0))} / ${time(medianDelay(mtas, 1))}`,
    ),
  );
  const losses = [true, false].flatMap((queue) =>
    SENDER_STANDINGS.flatMap((standing) =>
      senderRow(
        `${queue ? 'With a' : 'No'} queue: ${standing.label}`,
        (sender) => (sender.kind !== 'mailer') === queue && sender.standing === standing,
        (chosen) => `${lost(chosen)} of ${2 * chosen.length}`,
      ),
    ),
  );
  const botTables = BOT_STANDINGS.map((standing) => {
    const rows = [...new Set(bots.map(({ row }) => row))].flatMap((name) =>
      botRow(name, (bot) => bot.row === name && bot.standing === standing),
    );
    return table(`Simulated bots, ${standing.label}: sessions / accepted`, scores, rows);
  });
  const senderTables = SENDER_STANDINGS.map((standing) => {
    const rows = senders.flatMap(({ name, kind, standing: own }, index): Row[] => {
      const label = kind === 'simulated' ? `simulated: ${name}` : name;
      return own === standing ? [[label, (score) => score.senders[index]!.delays.map(time).join(' / ')]] : [];
    });
    return table(`Seconds, ${standing.label}: first / second message`, scores, rows);
  });
  return [
    table('Simulated bots: sessions / accepted', scores, botSummary),
    table('Median of real MTAs, seconds: first / second message', scores, medians),
    table('Legitimate messages lost', scores, losses),
    ...botTables,
    ...senderTables,
  ]
    .filter(Boolean)
    .join('\n\n');
}

export const ASSUMPTIONS = `These results follow from our assumptions, not from measuring spam:

- The study's bots never retry. So any greylist stops them all, and postgrey accepts none.
- Bots with no name or a dynamic one forge their sender. With SPF records of their own, those that fall back properly would be accepted, and with one address all would.
- A bot with a good name and its own SPF record is, to DNS, a mail server. So is one with a good name alone, if it falls back properly or there is no gate.
- We do not know how common each of the four kinds of bot is, so they are never added up.
- Where the MX records do not rotate, expired records are still right. With one MX host, every bot goes to it.`;
