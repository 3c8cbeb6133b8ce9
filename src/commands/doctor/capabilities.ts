/** Whether the sidecar will have the privileges that it needs. Those of whoever runs `doctor` count last. */
import { capabilitySets } from '../../base/capabilities.js';
import { readFileSync, statSync } from 'node:fs';
import type { Config } from '../../config/schema.js';
import { finding, type Note } from './finding.js';
import type { Site } from './site.js';
import { findTool } from './tool.js';
import { installedUnit, usesFile } from './unit.js';

const BITS = { CAP_NET_BIND_SERVICE: 10n, CAP_NET_ADMIN: 12n } as const;
type Capability = keyof typeof BITS;

function needs({ gate, dns }: Config): Capability[] {
  const firstFree = (): number =>
    Number(readFileSync('/proc/sys/net/ipv4/ip_unprivileged_port_start', 'utf8'));
  return [
    ...(gate.backend === 'nftables' ? (['CAP_NET_ADMIN'] as const) : []),
    ...(dns?.listen.some(({ port }) => port < firstFree()) ? (['CAP_NET_BIND_SERVICE'] as const) : []),
  ];
}

function weHold(capability: Capability): boolean {
  // An ordinary user passes only ambient capabilities on to nft.
  const set = process.getuid?.() !== 0 && capability === 'CAP_NET_ADMIN' ? 'ambient' : 'effective';
  return (((capabilitySets()?.[set] ?? 0n) >> BITS[capability]) & 1n) === 1n;
}

export async function* checkCapabilities({ config, file, sidecar }: Site): AsyncGenerator<Note> {
  if (config.gate.backend === 'nftables' && !findTool(config.gate.nft)) {
    const message = `There is no program ${config.gate.nft}, so the sidecar cannot start.`;
    yield finding('nft-missing', 'error', message, 'Install nftables, or set gate.nft to its path.');
  }
  const needed = needs(config);
  if (needed.length === 0) return;
  const lacking = (
    who: string,
    holds: (each: Capability) => boolean,
    mend: (each: Capability) => string,
  ): Note[] =>
    needed
      .filter((each) => !holds(each))
      .map((each) =>
        finding(
          'capability-missing',
          'error',
          `${who} lacks ${each}, so the sidecar cannot start.`,
          mend(each),
        ),
      );

  const unit = installedUnit();
  if (unit && usesFile(unit, file)) {
    const mend = (each: Capability): string =>
      `Run "systemctl edit mxfallback", and add ${each} to AmbientCapabilities and CapabilityBoundingSet.`;
    yield* lacking('mxfallback.service', unit.grants, mend);
    return;
  }
  const state = await sidecar();
  // It does not start without them.
  if (state.kind === 'running') return;
  if (state.kind === 'unknown') throw new Error(state.cause);
  const owner = statSync(config.state_dir, { throwIfNoEntry: false })?.uid;
  if (owner !== undefined && owner !== 0 && owner !== process.getuid?.()) {
    throw new Error(
      `the sidecar is stopped, its user (${owner}) is not this one, and no mxfallback.service says what it gets`,
    );
  }
  const mend = (each: Capability): string =>
    `Use the systemd unit (docs/getting-started.md), or grant ${each} as an ambient capability.`;
  yield* lacking('This user', weHold, mend);
}
