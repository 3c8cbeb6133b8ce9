/** The one place where the parts are connected. */
import { existsSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../base/clock.js';
import type { ClusterNode } from './cluster/index.js';
import { cautions } from '../config/consistency.js';
import { type Loaded, loadFiles } from './files.js';
import { checkReloadable } from '../config/reload.js';
import type { Config } from '../config/schema.js';
import { startControl } from './control/index.js';
import { OPENED, Overrides, switchPath } from './overrides.js';
import type { Reloads } from './control/parts.js';
import { messageOf } from '../base/errors.js';
import { createGate } from './backend.js';
import { GateSwitch, turnsAway } from '../gate/switch.js';
import type { GateEvent } from '../gate/gate.js';
import { SavedSenders } from '../gate/saved-senders.js';
import { setSpecs } from '../gate/sets.js';
import { startListeners } from './listeners.js';
import { Recorder } from './journal/recorder.js';
import { Providers } from '../gate/lists/providers.js';
import { listingTable } from '../gate/lists/table.js';
import { type Log, rateLimited } from '../base/log.js';
import { createResolver } from '../protocols/dns/resolver.js';
import { RotationDriver } from './rotation-driver.js';
import type { RotationEvent } from '../mx/rotation/hook.js';
import type { Secret } from '../mx/rotation/secret.js';
import { Admissions } from '../smtp/session/admission.js';
import { BypassWatch } from '../smtp/session/bypass.js';
import type { SessionContext } from '../smtp/session/types.js';
import { Pipeline } from '../smtp/stages/pipeline.js';
import type { Stage } from '../smtp/stages/stage.js';
import { MemoryCounters } from '../base/store/counters.js';
import { DiskStore } from '../base/store/disk.js';

const FAULTS_PER_SECOND = 10;

export interface Surroundings {
  readonly log: Log;
  readonly clock: Clock;
  readonly stages: readonly Stage[];
  readonly onRotation: (event: RotationEvent) => void;
  readonly reloads: Reloads;
}

export interface Running {
  reload(config: Config): Promise<void>;
  close(): Promise<void>;
}

type Own = <Part extends { close(): unknown }>(part: Part) => Part;

async function assemble(
  config: Config,
  { log, clock, stages, onRotation, reloads }: Surroundings,
  own: Own,
): Promise<Running> {
  let loaded = loadFiles(config, stages);
  let specs = setSpecs(config);
  let listening = (): void => {};
  /** Changes that come during start-up, such as provider ranges, wait until everything listens. */
  let turn: Promise<unknown> = new Promise<void>((resolve) => (listening = resolve));
  const recorder = own(new Recorder(() => config, clock, log));
  const overrides = new Overrides(config.state_dir, log);
  const faults = rateLimited(log, 'faults', () => FAULTS_PER_SECOND);
  const resolver = own(createResolver(config.resolver));
  const disk = own(new DiskStore(config.state_dir, () => config.store_capacity, log));
  const ownCounters = new MemoryCounters(clock);
  // The Redis client is loaded only where it is used.
  const cluster = config.store && { url: config.store, ...(await import('./cluster/index.js')) };
  const shared =
    cluster && own(new cluster.SharedStore(cluster.url, config.state_dir, disk, ownCounters, log));
  await shared?.start();
  const store = shared ?? disk;
  const memory: SavedSenders = own(
    new SavedSenders({
      sets: () => gate.sets,
      specs: () => specs,
      store,
      clock,
      faults,
      onGap: (why) => control.setSpared(why),
      onSave: (set, entry) => node?.senders.share(set, entry),
    }),
  );

  function onGateEvent(event: GateEvent): void {
    memory.note(event);
    node?.noteEvent(event);
    recorder.gate(event);
  }

  const listener = {
    event: onGateEvent,
    restore: () => memory.restore(),
    missedEvents: () => void memory.saveAll(),
    missedRefusals: () => node?.missedRefusals(),
  };
  const gate = own(await createGate(config, clock, listener, log));
  const control = new GateSwitch(gate);
  control.configure(config);
  if (existsSync(switchPath(config.state_dir))) {
    control.open('operator', OPENED);
    log.warn(`the gate is open: ${OPENED}`);
  }
  const secret = shared && ((): Secret => shared.secret);
  const driver = own(new RotationDriver(config, { gate: control, secret, resolver, clock, log, onRotation }));
  const parts = { specs: () => specs, clock, control, driver, memory, overrides, relist: () => apply() };
  const node: ClusterNode | undefined =
    cluster &&
    shared &&
    own(new cluster.ClusterNode({ ...parts, config: () => config, gate, shared, log, faults }));
  const providers = own(
    new Providers({ stateDir: config.state_dir, resolver, clock, log, onChange: relist }),
  );
  providers.configure(config);

  const services = { clock, resolver, store, counters: shared?.counters ?? ownCounters, memory };

  function plan(next: Loaded): Pick<SessionContext, 'config' | 'admissions' | 'pipeline'> {
    const table = listingTable(next.config, next.lists, providers.ranges(), overrides.blocks());
    return {
      config: next.config,
      admissions: new Admissions(next.config, gate, table, next.lists),
      pipeline: new Pipeline(next.stages(services), faults),
    };
  }

  const shareNotes = node?.senders.shareNotes.bind(node.senders);
  const enforces = (): boolean => config.mode === 'enforce' && !control.switchedOpen;
  const bypass = new BypassWatch(clock, log);
  const site: SessionContext = { ...plan(loaded), log, recorder, enforces, faults, bypass, shareNotes };
  const onMxQuery = (): void => {
    const slot = driver.noteQuery();
    node?.noteQuery(slot);
  };
  // Secondaries must be asked what they have before they can fetch a new set from us.
  if (config.dns) await driver.looked;
  const dns = await startListeners(
    site,
    { currentMx: () => driver.currentMx(), onMxQuery },
    clock,
    loaded.zones,
    own,
  );

  void disk.open().finally(listening);
  /** Puts a configuration in force, or the same one with new provider ranges, after any change that is under way. */
  function apply(next?: Loaded): Promise<void> {
    const done = turn.then(async () => {
      const wanted = next ?? loaded;
      const planned = plan(wanted);
      // The new rules may turn senders away, so those who must be spared are spared first.
      if (turnsAway(wanted.config)) control.configure(wanted.config);
      await gate.configure(wanted.config, planned.admissions.listings).catch((error: unknown) => {
        control.configure(config);
        throw error;
      });
      control.configure(wanted.config);
      [loaded, config, specs] = [wanted, wanted.config, setSpecs(wanted.config)];
      Object.assign(site, planned);
      driver.configure(config);
      dns?.setZones(loaded.zones);
    });
    turn = done.catch(() => {});
    return done;
  }

  function relist(): Promise<void> {
    return apply().catch((error: unknown) =>
      log.error('cannot load the new provider ranges', { error: messageOf(error) }),
    );
  }

  function announce(what: string): void {
    const { lists, zones } = loaded;
    for (const note of cautions(config)) log.warn('note', { note });
    for (const note of [...lists.notes, ...zones.notes])
      log[lists.warnings.includes(note) ? 'warn' : 'info']('note', { note });
    log.info(what, { mode: config.mode, preset: config.preset, backend: config.gate.backend });
  }

  await apply();
  node?.start();
  const { counters } = services;
  await startControl(
    { ...parts, site, gate, recorder, disk, counters, shared, node, reloads, startedAt: clock.elapsed() },
    own,
  );
  announce('ready');
  return {
    async reload(next) {
      checkReloadable(config, next);
      await apply(loadFiles(next, stages));
      const ranges = providers.ranges();
      providers.configure(next);
      if (!isDeepStrictEqual(ranges, providers.ranges())) await apply();
      announce('reloaded');
    },
    async close() {
      control.open('stop', 'it is stopping');
      providers.close();
      await turn;
    },
  };
}

export async function wire(config: Config, surroundings: Surroundings): Promise<Running> {
  const parts: { close(): unknown }[] = [];
  const closeParts = async (): Promise<void> => {
    for (const part of parts.splice(0).reverse()) await part.close();
  };
  try {
    const running = await assemble(config, surroundings, (part) => {
      parts.push(part);
      return part;
    });
    return { ...running, close: () => running.close().finally(closeParts) };
  } catch (error) {
    await closeParts();
    throw error;
  }
}
