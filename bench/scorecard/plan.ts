// Which columns and rows to run, from the command line.
import { parseArgs } from 'node:util';
import { ALL_MTAS, MAILERS, QUEUEING_SENDERS } from '../../test/lab/harness/index.js';
import { type Bot, BOTS } from './bots.js';
import { type Filter, FILTERS } from './filters.js';
import { BOT_STANDINGS, SENDER_STANDINGS, type Standing } from './identities.js';

export interface SenderRow {
  name: string;
  /** A mailer is real too, but has no queue. */
  kind: 'mta' | 'mailer' | 'simulated';
  standing: Standing;
}

export interface BotRow extends Bot {
  standing: Standing;
}

export interface Plan {
  filters: Filter[];
  senders: SenderRow[];
  bots: BotRow[];
  /** Whether no row was left out. */
  allRows: boolean;
  logs: boolean;
}

const KINDS = { mta: ALL_MTAS, mailer: MAILERS, simulated: QUEUEING_SENDERS };

/** Each option is a regular expression, in any letter case. */
export function readPlan(args: string[]): Plan {
  const pattern = { type: 'string', default: '' } as const;
  const { values } = parseArgs({
    args,
    options: { columns: pattern, rows: pattern, dns: pattern, logs: { type: 'boolean', default: false } },
  });
  const chosen = (option: 'columns' | 'rows' | 'dns', name: string): boolean =>
    new RegExp(values[option], 'i').test(name);
  const everySender = SENDER_STANDINGS.flatMap((standing) =>
    (['mta', 'mailer', 'simulated'] as const).flatMap((kind) =>
      Object.keys(KINDS[kind]).map((name) => ({ name, kind, standing })),
    ),
  );
  const everyBot = BOT_STANDINGS.flatMap((standing) => BOTS.map((bot) => ({ ...bot, standing })));
  const filters = FILTERS.filter(({ name }) => chosen('columns', name));
  const senders = everySender.filter(
    ({ name, standing }) => chosen('rows', name) && chosen('dns', standing.label),
  );
  const bots = everyBot.filter(({ row, standing }) => chosen('rows', row) && chosen('dns', standing.label));
  if (filters.length === 0) {
    throw new Error(`--columns matches none of: ${FILTERS.map(({ name }) => name).join('; ')}`);
  }
  const rows = senders.length + bots.length;
  if (rows === 0) throw new Error('--rows and --dns leave no row; docs/measurements.md has their names');
  return {
    filters,
    senders,
    bots,
    allRows: rows === everySender.length + everyBot.length,
    logs: values.logs,
  };
}
