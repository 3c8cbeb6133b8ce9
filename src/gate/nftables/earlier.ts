/**
 * The connections that were open when our table was made. If nothing else on the host uses connection
 * tracking, the kernel knows nothing of them, and they would look as if they had got round the gate.
 */
import { readFile } from 'node:fs/promises';
import { addressFromBytes, parseAddress } from '../../base/net/address.js';
import type { Attempt } from '../gate.js';
import { host32 } from './message.js';

const MAX_CONNECTIONS = 10_000;
/** A line of /proc/net/tcp: the local address and port, then the remote ones. See proc_net(5). */
const SOCKET = /^ *\d+: \w+:(\w{4}) (\w+):(\w{4}) /gm;

export class EarlierConnections {
  private open = new Set<string>();

  /** Never rejects: without /proc, none is known. */
  async look(port: number): Promise<void> {
    const read = (name: string): Promise<string> => readFile(`/proc/net/${name}`, 'latin1').catch(() => '');
    const sockets = (await Promise.all([read('tcp'), read('tcp6')])).join('');
    this.open = new Set();
    for (const [, localPort = '', remote = '', remotePort = ''] of sockets.matchAll(SOCKET)) {
      if (parseInt(localPort, 16) !== port || this.open.size >= MAX_CONNECTIONS) continue;
      const words = (remote.match(/.{8}/g) ?? []).map((word) => host32(parseInt(word, 16)));
      const client = parseAddress(addressFromBytes(Buffer.concat(words)).text);
      this.open.add(`${client?.text} ${parseInt(remotePort, 16)}`);
    }
  }

  has({ client, clientPort }: Attempt): boolean {
    return this.open.has(`${client.text} ${clientPort}`);
  }
}
