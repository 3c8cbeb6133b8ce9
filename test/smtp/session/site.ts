// Sessions, stages and the smtp gate in one process, on a test clock and a store in memory.
import { Evidence } from '../../../src/smtp/stages/evidence/evidence.js';
import { noGate } from '../../../src/gate/none.js';
import { SavedSenders } from '../../../src/gate/saved-senders.js';
import { SenderRecords } from '../../../src/gate/sender-records.js';
import { setSpecs } from '../../../src/gate/sets.js';
import { policyHandlers } from '../../../src/smtp/policy.js';
import { Admissions } from '../../../src/smtp/session/admission.js';
import { MilterConnections } from '../../../src/smtp/session/milter-connections.js';
import { Session } from '../../../src/smtp/session/session.js';
import { planStages } from '../../../src/smtp/stages/index.js';
import { Pipeline } from '../../../src/smtp/stages/pipeline.js';
import { RangeTable } from '../../../src/base/net/ranges.js';
import { MemoryCounters } from '../../../src/base/store/counters.js';
import { testLog } from '../../fixtures.js';
import { modelConfig, modelGate } from '../../gate/model.js';
import { fakeResolver } from '../../protocols/dns/fake.js';

function memoryStore(clock) {
  const entries = new Map();
  const store = {
    broken: false,
    entries,
    table: (name) => ({
      async get(key) {
        if (store.broken) throw new Error('no disk');
        const entry = entries.get(`${name} ${key}`);
        return entry?.until > clock.now() ? entry.value : undefined;
      },
      set: async (key, value, lifetime) =>
        void entries.set(`${name} ${key}`, { value, until: clock.now() + lifetime }),
      delete: async (key) => void entries.delete(`${name} ${key}`),
    }),
  };
  return store;
}

export async function testSite(
  changes = {},
  { byName = () => undefined, stages = [], resolver = fakeResolver({}), blocks = [] } = {},
) {
  const model = await modelGate(changes, blocks);
  const { gate, clock, attempt } = model;
  const [config, log, store] = [modelConfig(changes), testLog(), memoryStore(clock)];
  const counters = new MemoryCounters(clock);
  const specs = setSpecs(config);
  const common = { sets: gate.sets, specs: () => specs, store, clock, faults: log };
  const senderRecords = new SenderRecords(common);
  const savedSenders = new SavedSenders({ ...common, records: senderRecords });
  const evidence = new Evidence({
    ...common,
    storeCapacity: () => config.store_capacity,
    forSessions: resolver,
    forSyns: resolver,
  });
  evidence.configure(config, { byName });
  const admissions = new Admissions(
    config,
    config.gate.backend === 'none' ? noGate(clock) : gate,
    new RangeTable(blocks),
    { byName },
  );
  const recorder = { session: (outcome, ruled) => log.info(outcome, ruled) };
  const enforces = () => config.mode === 'enforce';
  const trace = config.log.level === 'debug' ? log : undefined;
  const pipeline = new Pipeline(
    planStages(config, stages)({ store, clock, savedSenders, resolver, counters, evidence }),
    { recorder, enforces, faults: log, trace },
  );
  const site = {
    config,
    admissions,
    evidence,
    savedSenders,
    pipeline,
    log,
    recorder,
    enforces,
    faults: log,
  };
  const milterConnections = new MilterConnections();
  const newPolicy = policyHandlers(site, milterConnections, clock);
  const connect = (from, place, peer = {}) => new Session(site, { ...attempt(from, place), ...peer });

  /** One message in one session. Returns the header, or the step that was refused and its code. */
  async function send(session, sender = 'a@sender.test', recipient = 'b@example.test') {
    session.mail(sender);
    const atRcpt = await session.recipient(recipient);
    if (atRcpt) return `RCPT ${atRcpt.code}`;
    const atData = await session.data();
    return atData ? `DATA ${atData.code}` : session.header().split(/; (?:client|mx|host)=/)[0];
  }

  return {
    ...model,
    specs,
    evidence,
    savedSenders,
    senderRecords,
    site,
    counters,
    log,
    store,
    milterConnections,
    connect,
    send,
    newPolicy,
    policy: newPolicy(),
  };
}
