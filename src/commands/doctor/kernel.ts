/** Whether this host's `nft` and kernel take the gate's rules, and track connections as the gate needs. */
import { existsSync, readFileSync } from 'node:fs';
import { codeOf, messageOf } from '../../base/errors.js';
import { isTooLong, OTHERWISE, outdated, runNft } from '../../gate/nftables/nft.js';
import { renderRuleset } from '../../gate/nftables/ruleset.js';
import { gateProgram } from '../../gate/rules.js';
import { finding, type Note, skip } from './finding.js';
import type { Site } from './site.js';
import { findTool } from './tool.js';

const LIBERAL = 'net.netfilter.nf_conntrack_tcp_be_liberal';

/** nft ends with 1 whatever went wrong, so the kernel is asked. It wants CAP_NET_ADMIN even for a look. */
async function lacksPrivilege(table: string): Promise<boolean> {
  try {
    const { KernelTable } = await import('../../gate/nftables/table.js');
    const { NetlinkSocket } = await import('../../gate/nftables/socket.js');
    const socket = new NetlinkSocket();
    try {
      new KernelTable(socket, table).exists();
    } finally {
      socket.close();
    }
    return false;
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

async function* checkRules({ config }: Site): AsyncGenerator<Note, void, void> {
  const nft = findTool(config.gate.nft);
  if (!nft) return yield skip(`the gate's rules cannot be tried without ${config.gate.nft}`, 'note');
  for (const why of await outdated(nft))
    yield finding('version-too-old', 'warning', `${why}.`, `Upgrade it, ${OTHERWISE}.`);
  // Under another name, so that the trial cannot touch a running gate.
  const trial = { ...config, gate: { ...config.gate, table: `${config.gate.table.slice(0, 25)}_trial` } };
  try {
    await runNft(nft, renderRuleset(trial, gateProgram(trial, 'packets'), 0), '-c');
  } catch (error) {
    if (isTooLong(error))
      return yield skip(
        'the rules are too long to try in a user namespace; serve loads them in pieces',
        'note',
      );
    const mend = `Check that the kernel has nf_tables with nft_ct, nft_log, nft_limit, nft_reject_inet and conntrack labels, ${OTHERWISE}.`;
    yield (await lacksPrivilege(trial.gate.table))
      ? skip("trying the gate's rules needs root")
      : finding('rules-refused', 'error', `The sidecar ${messageOf(error)}`, mend);
  }
}

function* checkTracking(): Generator<Note> {
  const path = `/proc/sys/${LIBERAL.replaceAll('.', '/')}`;
  if (!existsSync(path)) {
    yield skip(`${LIBERAL} cannot be read until connection tracking is loaded`, 'note');
  } else if (readFileSync(path, 'utf8').trim() !== '0') {
    yield finding(
      'conntrack-liberal',
      'warning',
      `${LIBERAL} is on, so the kernel takes any ACK for a completed handshake, and a forger can make an address known.`,
      `Run "sysctl ${LIBERAL}=0", unless something else on this host needs it.`,
    );
  }
}

export async function* checkKernel(site: Site): AsyncGenerator<Note> {
  if (site.config.gate.backend !== 'nftables') return;
  yield* checkRules(site);
  yield* checkTracking();
}
