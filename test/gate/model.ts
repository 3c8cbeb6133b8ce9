// The smtp backend on a test clock, with groups A and B both live in their listed order.
import { rolesOf } from '../../src/gate/gate.js';
import { SmtpGate } from '../../src/gate/smtp.js';
import { RangeTable } from '../../src/base/net/ranges.js';
import { ip, pool, testClock, testConfig } from '../fixtures.js';

export const PLACES = ['primary', 'secondary', 'tertiary', 'primaryB', 'secondaryB', 'tertiaryB', 'stale'];

export const modelConfig = (changes = {}) =>
  testConfig({ mx: pool(9, true), rotation: { groups: 3 }, ...changes });

export const modelRoles = ({ mx }) =>
  rolesOf([0, 1].map((group) => ({ slot: group, group, hosts: mx.slice(group * 3, group * 3 + 3) })));

export async function modelGate(changes = {}, blocks = []) {
  const clock = testClock();
  const config = modelConfig(changes);
  const gate = new SmtpGate(clock, { events() {}, missedEvents() {}, async restore() {} });
  await gate.configure(config, new RangeTable(blocks));
  gate.setRoles(modelRoles(config));
  let clientPort = 1024;
  const attempt = (from, place) => ({
    client: ip(from),
    clientPort: clientPort++,
    server: config.mx[PLACES.indexOf(place)].addresses[from.includes(':') ? 1 : 0],
  });
  /** Visits each place in turn, a number being a wait. A refusal is shown with a minus. */
  const visit = (from, ...steps) =>
    steps
      .flatMap((step) => {
        if (typeof step === 'number') return clock.pass(step) ?? [];
        const { admitted, reason } = gate.decide(attempt(from, step));
        return admitted ? reason : `-${reason}`;
      })
      .join(' ');
  return { gate, clock, attempt, visit };
}
