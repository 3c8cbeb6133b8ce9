// The built sidecar (`npm run build` first), run on a lab host as an operator would run it.
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import type { Host, RunOptions } from './host.js';
import { CHECKOUT } from './packages.js';
import type { LabProcess, Result } from './process.js';

/** TOML text, or the same as an object. */
export type SidecarConfig = string | Record<string, unknown>;

export interface SidecarOptions {
  /** Holds the configuration file and whatever is relative to it. Two sidecars on a host need one each. */
  directory?: string;
  env?: Record<string, string>;
  /** A command to run it under, such as faketime or setpriv. */
  wrapper?: string[];
  /** The same for `serve` alone, so that the other commands stay root's. */
  serveWrapper?: string[];
  /** An installed `mxfallback` to run in place of the checkout's. */
  program?: string;
}

export class Sidecar {
  readonly configFile: string;
  /** The latest `serve` process. */
  process!: LabProcess;

  /** Writes the configuration and starts nothing. */
  constructor(
    readonly host: Host,
    config: SidecarConfig,
    private readonly options: SidecarOptions = {},
  ) {
    this.configFile = join(options.directory ?? '/etc/mxfallback', 'mxfallback.toml');
    host.addUser('mxfallback');
    this.configure(config);
  }

  /** What the latest `serve` process has logged. */
  get log(): string {
    return this.process.log;
  }

  configure(config: SidecarConfig): void {
    this.host.writeFile(this.configFile, typeof config === 'string' ? config : stringify(config));
  }

  /** Starts `serve` and waits until it is ready. */
  async start(): Promise<void> {
    await this.host.install('nftables');
    const command = [...(this.options.serveWrapper ?? []), ...this.command(['serve'])];
    this.process = this.host.spawn(command, { name: 'mxfallback', env: this.options.env });
    await this.process.waitForLog(/\bready\b/, { timeoutMs: 60_000 });
  }

  waitForLog(...args: Parameters<LabProcess['waitForLog']>): Promise<RegExpMatchArray> {
    return this.process.waitForLog(...args);
  }

  signal(signal: NodeJS.Signals): Promise<void> {
    return this.process.signal(signal);
  }

  stop(signal?: NodeJS.Signals): Promise<Result> {
    return this.process.stop(signal);
  }

  /** Stops and starts, keeping the state directory. */
  async restart(config?: SidecarConfig): Promise<void> {
    await this.stop();
    if (config) this.configure(config);
    await this.start();
  }

  /** Runs a command with `--config` added. A failure is returned, not thrown. */
  cli(args: string[], options: RunOptions = {}): Promise<Result> {
    return this.host.run(this.command(args), { check: false, env: this.options.env, ...options });
  }

  private command(args: string[]): string[] {
    const { program } = this.options;
    const cli = program ? [program] : [process.execPath, join(CHECKOUT, 'dist/cli.js')];
    return [...(this.options.wrapper ?? []), ...cli, ...args, '--config', this.configFile];
  }
}

export async function startSidecar(host: Host, config: SidecarConfig, options?: SidecarOptions) {
  const sidecar = new Sidecar(host, config, options);
  await sidecar.start();
  return sidecar;
}
