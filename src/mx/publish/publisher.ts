/** Runs a PublishedRotator against the world: asks the name servers, pushes what is due, and keeps its memory. */
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../../base/clock.js';
import type { Config } from '../../config/schema.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { HostPort } from '../../base/net/host-port.js';
import type { Resolver } from '../../protocols/dns/resolver.js';
import { ASK_TIMEOUT } from './ask.js';
import { Checker } from './checker.js';
import { PublishedRotator, type PublishedRotatorOptions } from './published-rotator.js';
import { readMemory, writeMemory } from './memory.js';
import { findServers, listedServers } from './name-servers.js';
import { push, requireAddresses } from './push.js';
import { checkEvery, follows, publishes, pushes } from '../../config/publishing.js';

export interface PublisherOptions extends Pick<PublishedRotatorOptions, 'onChange' | 'onOpen'> {
  /** The one in force. A change to what `publishingOf` covers needs a new Publisher. */
  readonly config: () => Config;
  readonly secret: Buffer;
  readonly resolver: Resolver;
  readonly clock: Clock;
  readonly log: Log;
}

export function publishingOf(config: Config): string {
  if (!follows(config)) return '';
  const { domains, tls_srv, publish } = config;
  return JSON.stringify([domains, tls_srv, publish, listedServers(config), publishes(config)]);
}

export class Publisher {
  readonly rotator: PublishedRotator;
  /** Resolves once each server has been asked for the first time, or soon, if some are silent. */
  readonly looked: Promise<void>;
  private readonly checker: Checker;
  private readonly stop = new AbortController();
  private pushing = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly options: PublisherOptions) {
    const { secret, resolver, clock, onChange, onOpen } = options;
    const config = options.config();
    const { signal } = this.stop;
    // Each question in flight listens, and the checker bounds those.
    setMaxListeners(0, signal);
    this.rotator = new PublishedRotator(config, secret, {
      clock,
      memory: readMemory(config.state_dir),
      remember: (memory) => writeMemory(config.state_dir, memory),
      onChange,
      onOpen,
      onStall: (why) => this.report(why),
    });
    const find = (domain: string): Promise<HostPort[]> => findServers(config, domain, resolver, signal);
    this.checker = new Checker(config, find, clock, signal);
    this.looked = Promise.race([this.check(), sleep(2 * ASK_TIMEOUT, undefined, { ref: false })]);
  }

  /** Starts a push if one is due and none is under way. */
  pushIfDue(): void {
    const { config, resolver, clock, log } = this.options;
    const { signal } = this.stop;
    const set = this.pushing || signal.aborted || !pushes(config()) ? undefined : this.rotator.duePush();
    if (!set) return;
    this.pushing = true;
    const done = (problem?: string): void => {
      this.pushing = false;
      if (signal.aborted) return;
      log.debug('push', { mx: set.names.join(), error: problem });
      this.rotator.pushed(set, problem);
    };
    // Another node may have taken a step during the lookups.
    const pushUnlessStale = async (): Promise<void> => {
      await requireAddresses(set, resolver);
      if (set === this.rotator.currentMx()) await push(config(), set, clock, signal);
    };
    pushUnlessStale().then(
      () => done(),
      (error: unknown) => done(messageOf(error)),
    );
  }

  close(): void {
    clearTimeout(this.timer);
    this.stop.abort();
  }

  private async check(): Promise<void> {
    const { config, clock } = this.options;
    const askedAt = clock.elapsed();
    const readings = await this.checker.round();
    if (this.stop.signal.aborted) return;
    this.timer = setTimeout(
      () => void this.check(),
      Math.max(0, askedAt + checkEvery(config()) - clock.elapsed()),
    );
    this.rotator.observe(readings, askedAt);
    this.pushIfDue();
  }

  private report(why: string | undefined): void {
    const { config, log } = this.options;
    if (why) log.warn(config().rotation ? 'rotation has stopped' : 'the MX set is not in place', { why });
    else log.info(config().rotation ? 'rotation resumes' : 'the MX set is in place');
  }
}
