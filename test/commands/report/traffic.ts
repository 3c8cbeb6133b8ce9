// Simulated senders, judged by the gate's own program, as the journal would record them.
import { mkdirSync, writeFileSync } from 'node:fs';
import { rolesOf } from '../../../src/gate/gate.js';
import { completeHandshake, judgeSyn } from '../../../src/gate/interpreter.js';
import { MemorySets } from '../../../src/gate/memory-sets.js';
import { reasonOf } from '../../../src/gate/program.js';
import { gateProgram } from '../../../src/gate/rules.js';
import { verdictOf } from '../../../src/base/verdict.js';
import { FORMAT_LINE, journalPath } from '../../../src/daemon/journal/entry.js';
import { segmentPath } from '../../../src/daemon/journal/segments.js';
import { summarise } from '../../../src/commands/report/summary.js';
import { Tally } from '../../../src/commands/report/tally.js';
import { ip, testClock, testConfig } from '../../fixtures.js';

export const [PRIMARY, SECONDARY, TERTIARY] = ['192.0.2.10', '192.0.2.11', '192.0.2.12'];
export const HOSTILE = '<script>alert(1)</script>"\'&<img/src=x>\u001b[2J\u009b\u202e';

export function traffic(mode, start?) {
  const [config, clock] = [testConfig({ mode }), testClock(start)];
  const [program, sets] = [gateProgram(config, 'packets'), new MemorySets(clock)];
  const roles = rolesOf([{ slot: 0, group: 0, hosts: config.mx }]);
  const journal = { gate: [], smtp: [] };
  let ports = 1024;

  /** One connection, with one retransmitted SYN. True if it was admitted. */
  function visit(client, mx, { findings = [], ...envelope } = {}) {
    const port = ports++;
    const attempt = { client: ip(client), clientPort: port, server: ip(mx) };
    for (const wait of [0, 1000]) {
      clock.pass(wait);
      const { kind, reason } = judgeSyn(program, sets, attempt, roles.get(mx));
      const where = { at: clock.now(), client, port, mx };
      if (kind === 'ignore') return false;
      journal.gate.push({ ...where, event: kind === 'admit' ? 'connect' : kind, reason });
      if (kind === 'reset') return false;
      if (kind === 'drop') continue;
      completeHandshake(program, sets, attempt, reason);
      const mail = {
        name: 'unknown',
        helo: 'pc',
        from: `${port.toString(26).replace(/\d/g, (d) => 'qrstuvwxyz'[d])}@sender.test`,
        to: 'b@example.test',
      };
      for (const ruling of [...findings, { event: 'verdict', ...verdictOf(reasonOf(reason)) }])
        journal.smtp.push({ ...where, session: String(port), ...mail, ...envelope, ...ruling });
      return true;
    }
    return false;
  }

  return {
    clock,
    visit,
    deliver: (client, mail?) => visit(client, PRIMARY, mail) || visit(client, SECONDARY, mail),
    journal,
    report(capacity?, rules?) {
      const tally = new Tally(capacity);
      for (const entry of journal.gate) tally.gate(entry);
      for (const entry of journal.smtp) tally.smtp(entry);
      return summarise(tally, { kind: 'journal', name: 'test', warnings: [], rules }, true);
    },
    write(stateDir) {
      mkdirSync(journalPath(stateDir), { recursive: true });
      for (const [series, entries] of Object.entries(journal)) {
        const lines = [FORMAT_LINE, ...entries.map((entry) => JSON.stringify(entry)), ''];
        writeFileSync(segmentPath(journalPath(stateDir), series, entries[0]?.at ?? 0), lines.join('\n'));
      }
    },
  };
}
