import assert from 'node:assert/strict';
import { GateUnreachableError } from '../../src/gate/gate.js';
import { SavedSenders } from '../../src/gate/saved-senders.js';
import { SenderRecords } from '../../src/gate/sender-records.js';
import { setSpecs } from '../../src/gate/sets.js';
import { DAY, HOUR, ip, SECOND, testLog } from '../fixtures.js';
import { until } from '../protocols/socket/client.js';
import { modelConfig, modelGate } from './model.js';

const ME = '198.51.100.7';

async function remembering(othersWait = false) {
  const { gate, clock, attempt } = await modelGate();
  const records = new Map();
  let specs = setSpecs(modelConfig());
  const reload = () => (specs = setSpecs(modelConfig()));
  const table = () => ({
    set: async (key, until) => void records.set(key, until),
    delete: async (key) => void records.delete(key),
    entries: () => [[...records]],
  });
  const common = { sets: gate.sets, specs: () => specs, clock, faults: testLog() };
  const senderRecords = new SenderRecords({ ...common, store: { table } });
  const savedSenders = new SavedSenders({ ...common, records: senderRecords, othersWait });
  const visit = (from, ...places) => {
    for (const place of places) {
      const connection = attempt(from, place);
      const { admitted, reason } = gate.decide(connection);
      savedSenders.note([{ ...connection, kind: admitted ? 'connect' : 'drop', reason }]);
    }
  };
  return { records, clock, visit, gate, attempt, specs, reload, savedSenders, senderRecords };
}

describe('saved senders', () => {
  it('saves each step to being a regular at once, and its renewals within the hour', async () => {
    const { records, clock, visit } = await remembering();
    const known = () => [...records.keys()].filter((key) => key.startsWith('known')).join();
    visit(ME, 'primary');
    for (const set of ['once', 'twice', 'regular']) {
      visit(ME, 'secondary');
      assert.equal(known(), `known_${set} ${ME}`);
    }
    const end = records.get(`known_regular ${ME}`);
    clock.pass(SECOND);
    visit(ME, 'primary');
    assert.equal(records.get(`known_regular ${ME}`), end);
    clock.pass(HOUR);
    visit(ME, 'primary');
    assert.equal(records.get(`known_regular ${ME}`), clock.now() + 35 * DAY);
  });

  it('saves the tickets of 100 senders a second, and every sender that passes', async () => {
    const { records, clock, visit } = await remembering();
    const tickets = () => [...records.keys()].filter((key) => key.startsWith('address_ticket 198.18')).length;
    for (let host = 0; host < 250; host++) visit(`198.18.0.${host}`, 'tertiary');
    visit(ME, 'primary', 'secondary');
    assert.deepEqual([tickets(), records.has(`known_once ${ME}`)], [100, true]);
    clock.pass(SECOND);
    visit('198.18.1.1', 'tertiary');
    assert.equal(tickets(), 101);
  });

  it("asks the gate once for a crowd's tickets, at the latest when it stops, and saves a pass among them at once", async () => {
    const { records, gate, attempt, savedSenders } = await remembering();
    const event = (from, place) => {
      const connection = attempt(from, place);
      const { admitted, reason } = gate.decide(connection);
      return { ...connection, kind: admitted ? 'connect' : 'drop', reason };
    };
    let calls = 0;
    gate.sets.remainingAll = (queries) => {
      calls += Math.min(queries.length, 1);
      return queries.map(([set, key]) => gate.sets.remaining(set, key));
    };
    const tickets = () => [...records.keys()].filter((key) => key.startsWith('address_ticket 198.18')).length;
    const bots = Array.from({ length: 20 }, (_, host) => event(`198.18.0.${host}`, 'tertiary'));
    savedSenders.note([...bots, event(ME, 'primary'), event(ME, 'secondary')]);
    savedSenders.note([event('198.18.1.1', 'tertiary')]);
    assert.deepEqual([tickets(), records.has(`known_once ${ME}`), calls], [0, true, 1]);
    savedSenders.close();
    assert.deepEqual([tickets(), calls], [21, 2]);
  });

  const crowd = (gate, attempt) =>
    Array.from({ length: 20 }, (_, host) => {
      const connection = attempt(`198.18.0.${host}`, 'tertiary');
      return { ...connection, kind: 'drop', reason: gate.decide(connection).reason };
    });

  it("tells other machines of a crowd's tickets at once", async () => {
    const { gate, attempt, savedSenders } = await remembering(true);
    const told = [];
    savedSenders.on('save', ({ name }) => told.push(name));
    savedSenders.note(crowd(gate, attempt));
    assert.equal(told.filter((name) => name === 'address_ticket').length, 20);
  });

  it("keeps a stored ticket when the sets are emptied before a crowd's are saved", async () => {
    const { records, clock, gate, attempt, savedSenders } = await remembering();
    records.set('address_ticket 198.18.0.1', clock.now() + HOUR);
    savedSenders.note(crowd(gate, attempt));
    gate.sets.remaining = () => 0;
    savedSenders.close();
    assert.deepEqual([...records.keys()], ['address_ticket 198.18.0.1']);
  });

  it("saves a crowd's tickets across a reload", async () => {
    const { records, gate, attempt, reload, savedSenders } = await remembering();
    savedSenders.note(crowd(gate, attempt));
    reload();
    savedSenders.close();
    assert.equal([...records.keys()].filter((key) => key.startsWith('address_ticket')).length, 20);
  });

  const silent = () => {
    throw new GateUnreachableError('no answer');
  };

  it('spares everyone until a gate that did not answer has been given the known senders', async () => {
    const { records, clock, gate, specs, senderRecords } = await remembering();
    const gaps = [];
    senderRecords.on('gap', (why) => gaps.push(why));
    records.set(`known_once ${ME}`, clock.now() + HOUR);
    gate.sets.add = silent;
    await senderRecords.load();
    assert.deepEqual(gaps, ['store']);
    delete gate.sets.add;
    await senderRecords.load();
    senderRecords.close();
    assert.deepEqual([gaps, gate.sets.remaining(specs.known[0], ip(ME))], [['store', undefined], HOUR]);
  });

  it('saves a sender later if the gate did not answer when it passed', async () => {
    const { records, gate, attempt, savedSenders, senderRecords } = await remembering();
    for (const place of ['primary', 'secondary']) gate.decide(attempt(ME, place));
    gate.sets.remaining = silent;
    savedSenders.note([{ ...attempt(ME, 'secondary'), kind: 'connect', reason: 'fallback' }]);
    delete gate.sets.remaining;
    await until(() => records.has(`known_once ${ME}`));
    senderRecords.close();
  });
});
