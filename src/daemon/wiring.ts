/**
 * The one place where the parts are connected. They are built in this order: store, gate, saved senders,
 * rotation, cluster, lists, evidence, listeners, control. A part is given only earlier parts, and later ones hear
 * from it through its events.
 */
import { Evidence } from '../smtp/stages/evidence/evidence.js';
import { TicketSweeper } from '../gate/ticket-sweeper.js';
import type { Binder } from '../base/net/listen.js';
import { existsSync } from 'node:fs';
import type { Clock } from '../base/clock.js';
import { type Log, rateLimited } from '../base/log.js';
import type { KeyvStore } from '../base/store/keyv.js';
import { cautions } from '../config/consistency.js';
import { checkReloadable } from '../config/reload.js';
import type { Config } from '../config/schema.js';
import { GateEvents } from '../gate/events.js';
import type { Gate } from '../gate/gate.js';
import { Providers } from '../gate/lists/providers.js';
import { listingTable } from '../gate/lists/table.js';
import { SavedSenders } from '../gate/saved-senders.js';
import { SenderRecords } from '../gate/sender-records.js';
import { othersWait } from '../gate/settings.js';
import { GateSwitch } from '../gate/switch.js';
import type { RotationEvent } from '../mx/rotation/hook.js';
import { createResolver, type Resolver } from '../protocols/dns/resolver.js';
import { Admissions } from '../smtp/session/admission.js';
import { BypassWatch } from '../smtp/session/bypass.js';
import type { SessionContext } from '../smtp/session/context.js';
import { Pipeline } from '../smtp/stages/pipeline.js';
import type { Stage } from '../smtp/stages/stage.js';
import { createGate, type GateFactory } from './backend.js';
import type { ClusterNode } from './cluster/index.js';
import { startControl } from './control/index.js';
import type { Reloads } from './control/service.js';
import { type Loaded, loadFiles } from './files.js';
import { ConfigInForce } from './in-force.js';
import { Recorder } from './journal/recorder.js';
import { startListeners } from './listeners.js';
import { OPENED, Overrides, switchPath } from './overrides.js';
import { createOwner, type Own } from './owner.js';
import { FromPostgrey } from './postgrey.js';
import { RotationDriver } from './rotation-driver.js';
import { createStores, type Stores } from './stores.js';

const FAULTS_PER_SECOND = 10;

/** What the worker gets from the gate process, in place of making it itself. */
export interface Borrowed {
  readonly gate: GateFactory;
  readonly binder: Binder;
}

export interface Surroundings {
  readonly borrowed?: Borrowed;
  readonly log: Log;
  readonly clock: Clock;
  readonly stages: readonly Stage[];
  readonly givenStore?: KeyvStore;
  readonly onRotation: (event: RotationEvent) => void;
  readonly reloads: Reloads;
}

export interface Running {
  reload(config: Config): Promise<void>;
  close(): Promise<void>;
}

interface Groundwork extends Surroundings, Stores {
  readonly inForce: ConfigInForce;
  readonly own: Own;
  readonly faults: Log;
  readonly resolver: Resolver;
  readonly recorder: Recorder;
  readonly overrides: Overrides;
}

interface WithGate extends Groundwork {
  readonly gate: Gate;
  readonly gateEvents: GateEvents;
  readonly gateSwitch: GateSwitch;
  readonly records: SenderRecords;
  readonly saved: SavedSenders;
  readonly postgrey: FromPostgrey;
}

interface WithCluster extends WithGate {
  readonly driver: RotationDriver;
  readonly node?: ClusterNode;
}

async function layGroundwork(config: Config, surroundings: Surroundings, own: Own): Promise<Groundwork> {
  const { log, clock, stages } = surroundings;
  const inForce = new ConfigInForce(loadFiles(config, stages));
  return {
    ...surroundings,
    inForce,
    own,
    faults: rateLimited(log, 'faults', () => FAULTS_PER_SECOND),
    recorder: own(new Recorder(inForce.config, clock, log)),
    overrides: new Overrides(config.state_dir, log),
    resolver: own(createResolver(config.resolver)),
    ...(await createStores(inForce.config, clock, log, own, surroundings.givenStore)),
  };
}

async function addGate(parts: Groundwork): Promise<WithGate> {
  const { inForce, own, store, recorder, clock, log, faults } = parts;
  const config = inForce.config();
  const gateEvents = new GateEvents();
  const gate = own(await (parts.borrowed?.gate ?? createGate)(config, clock, gateEvents, log));
  const gateSwitch = new GateSwitch(gate);
  gateSwitch.configure(config);
  if (existsSync(switchPath(config.state_dir))) {
    gateSwitch.open('operator', OPENED);
    log.warn(`the gate is open: ${OPENED}`);
  }
  const common = { sets: gate.sets, specs: inForce.specs, clock, faults };
  const records = own(new SenderRecords({ ...common, store }));
  const saved = own(new SavedSenders({ ...common, records, othersWait: othersWait(config) }));
  records.on('gap', (why) => gateSwitch.setSpared(why));
  gateEvents
    .on('batch', (events) => saved.note(events))
    .on('event', (event) => recorder.gate(event))
    .on('restore', (waitFor) => waitFor(records.restore()))
    .on('missedEvents', () => void records.saveAll());
  const postgrey = own(new FromPostgrey({ inForce, sets: gate.sets, saved, clock, log }));
  gateEvents
    .on('event', (event) => postgrey.note(event))
    .on('restore', (waitFor) => waitFor(postgrey.topUp()));
  return { ...parts, gate, gateEvents, gateSwitch, records, saved, postgrey };
}

async function addRotationAndCluster(parts: WithGate): Promise<WithCluster> {
  const { inForce, own, shared, gateSwitch, gateEvents, saved, resolver, clock, log } = parts;
  const secret = shared && (() => shared.secret);
  const driver = own(
    new RotationDriver(inForce.config(), { gate: gateSwitch, secret, resolver, clock, log }),
  );
  driver.on('rotation', parts.onRotation).start();
  inForce.add({ configure: ({ config }) => driver.configure(config) });
  if (!shared) return { ...parts, driver };

  const { ClusterNode } = await import('./cluster/index.js');
  const { config, specs, apply: relist } = inForce;
  const node = own(new ClusterNode({ ...parts, config, specs, relist, shared, driver }));
  saved.on('save', (set, entry) => node.senders.share(set, entry));
  driver.on('query', (slot) => node.noteQuery(slot));
  gateEvents.on('event', (event) => node.noteEvent(event)).on('missedRefusals', () => node.missedRefusals());
  return { ...parts, driver, node };
}

function addProviders({ inForce, own, resolver, clock, log }: Groundwork): Providers {
  const providers = own(new Providers({ stateDir: inForce.config().state_dir, resolver, clock, log }));
  return providers.on('change', (waitFor) => waitFor(inForce.apply()));
}

function addEvidence(parts: WithGate): Evidence {
  const { inForce, own, gate, gateEvents, store, resolver, clock, faults } = parts;
  const forSyns = own(createResolver(inForce.config().resolver));
  const evidence = own(
    new Evidence({
      sets: gate.sets,
      specs: inForce.specs,
      store,
      storeCapacity: () => inForce.config().store_capacity,
      clock,
      faults,
      forSessions: resolver,
      forSyns,
    }),
  );
  const configure = ({ config, lists }: Loaded): void =>
    evidence.configure(config, parts.postgrey.withNames(lists));
  configure(inForce.files());
  inForce.add({ configure });
  gateEvents.on('event', (event) => void evidence.note(event));
  return evidence;
}

/** The lists go into the gate and into the sessions together, so that both judge a sender alike. */
function addSessions(parts: WithCluster, providers: Providers, evidence: Evidence): SessionContext {
  const { inForce, gate, gateSwitch, overrides, recorder, node, clock, log, faults } = parts;
  const services = {
    clock,
    resolver: parts.resolver,
    store: parts.store,
    counters: parts.counters,
    postgrey: parts.postgrey.trust,
    evidence,
    savedSenders: parts.saved,
  };
  const enforces = (): boolean => inForce.config().mode === 'enforce' && !gateSwitch.switchedOpen;
  const plan = ({
    config,
    lists,
    stages,
  }: Loaded): Pick<SessionContext, 'config' | 'admissions' | 'pipeline'> => {
    const ranges = [...providers.ranges(config), ...parts.postgrey.ranges];
    const table = listingTable(config, lists, ranges, overrides.blocks());
    return {
      config,
      admissions: new Admissions(config, gate, table, parts.postgrey.withNames(lists)),
      pipeline: new Pipeline(stages(services), {
        recorder,
        enforces,
        faults,
        trace: config.log.level === 'debug' ? log : undefined,
      }),
    };
  };
  let planned = plan(inForce.files());
  const context: SessionContext = {
    ...planned,
    log,
    faults,
    recorder,
    enforces,
    evidence,
    savedSenders: parts.saved,
    bypass: new BypassWatch(clock, log),
    shareNotes: node && ((client) => node.senders.shareNotes(client)),
    sharePardon: node && ((client) => node.senders.sharePardon(client)),
  };
  inForce.add({
    prepare(next) {
      planned = plan(next);
      return gateSwitch.reconfigure(next.config, () =>
        gate.configure(next.config, planned.admissions.listings),
      );
    },
    configure: () => void Object.assign(context, planned),
  });
  return context;
}

function announce(what: string, { config, lists, zones }: Loaded, log: Log): void {
  for (const note of cautions(config)) log.warn('note', { note });
  for (const note of [...lists.notes, ...zones.notes])
    log[lists.warnings.includes(note) ? 'warn' : 'info']('note', { note });
  log.info(what, { mode: config.mode, preset: config.preset, backend: config.gate.backend });
}

async function assemble(config: Config, surroundings: Surroundings, own: Own): Promise<Running> {
  const parts = await addRotationAndCluster(await addGate(await layGroundwork(config, surroundings, own)));
  const { inForce, driver, gateSwitch, clock, log } = parts;
  const binder = parts.borrowed?.binder;
  const providers = addProviders(parts);
  const evidence = addEvidence(parts);
  const sessions = addSessions(parts, providers, evidence);

  // Secondaries must be asked what they have before they can fetch a new set from us.
  if (config.dns) await driver.looked;
  const dns = await startListeners(sessions, driver, clock, inForce.files().zones, { own, binder });
  inForce.add({ configure: ({ zones }) => dns?.setZones(zones) });

  await parts.local.open();
  await inForce.apply();
  own(
    new TicketSweeper({ sets: parts.gate.sets, specs: inForce.specs, records: parts.records, log }),
  ).start();
  await parts.postgrey.start();
  parts.recorder.start();
  parts.node?.start();
  providers.configure(config);
  await startControl({ ...parts, sessions, evidence, startedAt: clock.elapsed() }, own, binder);
  announce('ready', inForce.files(), log);
  return {
    async reload(next) {
      checkReloadable(inForce.config(), next);
      await inForce.apply(loadFiles(next, surroundings.stages));
      providers.configure(next);
      announce('reloaded', inForce.files(), log);
    },
    async close() {
      gateSwitch.open('stop', 'it is stopping');
      providers.close();
      await inForce.settled();
      // Those who passed a moment ago are saved while the kernel can still be asked about them.
      await parts.gate.drain?.();
    },
  };
}

export async function wire(config: Config, surroundings: Surroundings): Promise<Running> {
  const { own, close } = createOwner();
  try {
    const running = await assemble(config, surroundings, own);
    return { ...running, close: () => running.close().finally(close) };
  } catch (error) {
    await close();
    throw error;
  }
}
