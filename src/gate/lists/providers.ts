/**
 * The ranges of the providers that are allowed by name. The last lists are there at once, from disk; DNS
 * is asked in the background, and a provider whose record cannot be read in full keeps its last list.
 */
import { awaited, type WaitFor } from '../../base/awaited.js';
import { EventEmitter } from 'node:events';
import { join } from 'node:path';
import type { Clock } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { type Cidr, formatCidr } from '../../base/net/ranges.js';
import type { Resolver } from '../../protocols/dns/resolver.js';
import { type ProviderList, readProviderFile, writeProviderFile } from './provider-file.js';
import { providerNames, type ProviderSettings } from '../../config/sections/lists.js';
import { type Expansion, expandSpf } from './spf-ranges.js';

const FIRST_RETRY = 30_000;
const MAX_LOGGED = 5;

export interface ProvidersOptions {
  readonly stateDir: string;
  readonly resolver: Resolver;
  readonly clock: Clock;
  readonly log: Log;
}

function firstFew(items: readonly string[]): string {
  const more = items.length - MAX_LOGGED;
  return items.slice(0, MAX_LOGGED).join(', ') + (more > 0 ? ` and ${more} more` : '');
}

/** Emits `change` when a refresh has changed `ranges()`; never from within `configure`. */
export class Providers extends EventEmitter<{ change: [WaitFor] }> {
  private readonly file: string;
  private readonly lists: Map<string, ProviderList>;
  private names: readonly string[] = [];
  private interval = 0;
  private timer: NodeJS.Timeout | undefined;
  /** Tells a refresh that `configure` or `close` has overtaken it. */
  private generation = 0;
  private closed = false;

  constructor(private readonly options: ProvidersOptions) {
    super();
    this.file = join(options.stateDir, 'providers.json');
    this.lists = readProviderFile(this.file, options.log);
  }

  /** `ranges()` follows the new names at once, and a refresh starts. */
  configure(config: ProviderSettings): void {
    this.interrupt();
    this.names = providerNames(config);
    this.interval = config.allowlist.refresh;
    if (this.names.length > 0 && !this.closed) this.schedule(0, this.names, 0, 0);
  }

  /** For the names in force, or those of `config`. */
  ranges(config?: ProviderSettings): readonly Cidr[] {
    return (config ? providerNames(config) : this.names).flatMap(
      (name) => this.lists.get(name)?.ranges ?? [],
    );
  }

  close(): void {
    this.closed = true;
    this.interrupt();
  }

  private interrupt(): void {
    this.generation++;
    clearTimeout(this.timer);
  }

  /** `waited` is the time spent on retries since all names were last read. */
  private schedule(delay: number, names: readonly string[], retries: number, waited: number): void {
    this.timer = setTimeout(() => {
      this.refresh(names, retries, waited).catch((error) =>
        this.options.log.error('cannot apply the provider ranges', { error: messageOf(error) }),
      );
    }, delay).unref();
  }

  private async refresh(names: readonly string[], retries: number, waited: number): Promise<void> {
    const { generation } = this;
    const { resolver, log } = this.options;
    const results = await Promise.all(
      names.map(async (name) => ({ name, ...(await expandSpf(name, resolver)) })),
    );
    if (generation !== this.generation) return;

    const before = this.ranges().map(formatCidr).join();
    if (results.filter((result) => this.accept(result.name, result)).length > 0) this.save();
    const changed = this.ranges().map(formatCidr).join() !== before;

    const failed = results.filter(({ failure }) => failure);
    const failedNames = failed.map(({ name }) => name);
    const untilAll = this.interval - waited;
    const delay = failed.length > 0 ? Math.min(FIRST_RETRY * 2 ** retries, untilAll) : untilAll;
    if (delay < untilAll) this.schedule(delay, failedNames, retries + 1, waited + delay);
    else this.schedule(delay, this.names, 0, 0);

    if (failed.length > 0) {
      log.warn('providers not refreshed; their last ranges stay', {
        failed: failed.length,
        names: firstFew(failedNames),
        cause: failed[0]?.failure,
        retry_seconds: Math.round(delay / 1000),
      });
    }
    if (!changed) return;
    await awaited((waitFor) => this.emit('change', waitFor));
    log.info('provider ranges updated', { providers: this.names.length, ranges: this.ranges().length });
  }

  /** Returns whether the provider's list was replaced. */
  private accept(name: string, { ranges, refused, failure }: Expansion): boolean {
    const { log, clock } = this.options;
    if (refused.length > 0)
      log.warn('provider ranges refused', { provider: name, ranges: firstFew(refused) });
    const last = this.lists.get(name);
    // Part of a list lets more good mail in than none, but never replaces a whole or a longer one.
    if (failure && (ranges.length === 0 || (last && (last.complete || last.ranges.length > ranges.length))))
      return false;
    this.lists.set(name, { updated: new Date(clock.now()).toISOString(), complete: !failure, ranges });
    return true;
  }

  private save(): void {
    for (const name of this.lists.keys()) if (!this.names.includes(name)) this.lists.delete(name);
    writeProviderFile(this.file, this.lists, this.options.log);
  }
}
