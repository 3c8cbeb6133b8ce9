/** Tells the operator's command about each change of roles, for firewalls elsewhere. */
import type { OrderedSet } from '../../base/net/mx.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { runCommand } from '../../base/run-command.js';
import type { RotationState } from './rotator.js';
import { groupName } from './schedule.js';

const TIMEOUT = 30_000;
const ROLES = ['primary', 'secondary', 'tertiary'] as const;

export interface SetReport {
  readonly group: string;
  readonly hosts: readonly { name: string; role: (typeof ROLES)[number]; addresses: string[] }[];
}

/** The library's `rotation` event, and the JSON on the hook's standard input. */
export interface RotationEvent {
  readonly published: SetReport;
  readonly live: readonly SetReport[];
}

function report({ group, hosts }: OrderedSet): SetReport {
  return {
    group: groupName(group),
    hosts: hosts.map(({ name, addresses }, index) => ({
      name,
      role: ROLES[index] ?? 'tertiary',
      addresses: addresses.map(({ text }) => text),
    })),
  };
}

export function rotationEvent({ published, live }: RotationState): RotationEvent {
  return { published: report(published), live: live.map(report) };
}

function environment({ published, live }: RotationEvent): Record<string, string> {
  const hosts = live.flatMap((set) => set.hosts);
  const byRole = ROLES.map((role): [string, string] => [
    `MXFALLBACK_${role.toUpperCase()}`,
    hosts.flatMap((host) => (host.role === role ? host.addresses : [])).join(' '),
  ]);
  return { ...Object.fromEntries(byRole), MXFALLBACK_GROUP: published.group };
}

/** Runs one command at a time. Of the changes that come meanwhile, only the latest waits. */
export class HookRunner {
  private waiting: (() => Promise<void>) | undefined;
  private running = false;
  private readonly stop = new AbortController();

  constructor(private readonly log: Log) {}

  run(command: readonly string[], cwd: string, event: RotationEvent): void {
    const input = `${JSON.stringify(event)}\n`;
    const { signal } = this.stop;
    this.waiting = () =>
      runCommand(command, { cwd, input, env: environment(event), timeout: TIMEOUT, signal });
    if (!this.running) void this.drain();
  }

  close(): void {
    this.waiting = undefined;
    this.stop.abort();
  }

  private async drain(): Promise<void> {
    this.running = true;
    for (let job = this.waiting; job; job = this.waiting) {
      this.waiting = undefined;
      await job().catch((error: unknown) =>
        this.log.warn('rotation hook failed', { error: messageOf(error) }),
      );
    }
    this.running = false;
  }
}
