/** Prints what was written, what was left out, and what comes next. */
import { formatCidr } from '../../base/net/ranges.js';
import type { Config } from '../../config/schema.js';
import { print } from '../print.js';
import { wrap } from '../wrap.js';
import { dnsNotes, mxLeftOut } from './changes.js';
import { whatIsPossible } from './pool.js';
import { byReason, type LeftOut } from './proposal.js';
import { instructions, type Situation } from './steps.js';

export interface Outcome extends Situation {
  readonly notes: readonly string[];
  readonly left: readonly LeftOut[];
}

const ROLES = ['Primary', 'Secondary'];
const LABEL_WIDTH = 21;

function rowsOf({ domains, mx, rotation, local_networks, recipient_delimiter }: Config): [string, string][] {
  const fixed = mx.length > 1 && !rotation;
  return [
    ['Domains', domains.join(', ')],
    ...mx.map(({ name, addresses }, index): [string, string] => [
      fixed ? (ROLES[index] ?? 'Tertiary') : 'MX host',
      `${name} (${addresses.map(({ text }) => text).join(', ')})`,
    ]),
    ['Local networks', local_networks.map(formatCidr).join(', ') || 'only this host'],
    ['Recipient delimiter', recipient_delimiter === '' ? 'none' : (recipient_delimiter ?? '+')],
  ];
}

export function summarise(config: Config, outcome: Outcome, json: boolean): void {
  const { file, survey, grows } = outcome;
  const { mode, domains, mx } = config;
  const rotation = config.rotation !== undefined;
  const result = {
    file,
    mode,
    domains,
    mx: mx.map(({ name, addresses }) => ({ name, addresses: addresses.map(({ text }) => text) })),
    backend: config.gate.backend,
    rotation,
    local_networks: config.local_networks.map(formatCidr),
    recipient_delimiter: config.recipient_delimiter,
    left_out: [...outcome.left, ...mxLeftOut(mx, survey)],
    notes: [whatIsPossible(mx.length, rotation), ...outcome.notes, ...dnsNotes(mx, survey)],
    ...instructions(config, outcome),
  };
  print(json, result, ({ left_out, notes, steps }) => [
    `${grows ? 'Changed' : 'Wrote'} ${file}, in ${mode} mode.`,
    '',
    ...rowsOf(config).flatMap(([label, text]) => wrap(text, `  ${label.padEnd(LABEL_WIDTH)}`)),
    ...(left_out.length > 0 ? ['', 'Left out:'] : []),
    ...byReason(left_out).flatMap((line) => wrap(line, '  - ')),
    '',
    ...notes.flatMap((note) => wrap(note)),
    '',
    'Next, in this order, so that no mail is lost:',
    // What is pasted stays at the margin: a leading space continues the line above in a zone file.
    ...steps.flatMap(({ text, lines }, index) => [
      '',
      ...wrap(text, `${index + 1}. `),
      ...(lines.length > 0 ? ['', ...lines] : []),
    ]),
  ]);
}
