/** A Unix datagram socket, which Node does not have. No call waits. */
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import type Koffi from 'koffi';

const [AF_UNIX, SOCK_DGRAM] = [1, 2];
const LINUX = process.platform === 'linux';
const DONT_WAIT = LINUX ? 0x40 : 0x80;
const CLOSE_ON_EXEC = LINUX ? 0o2000000 : 0;

export interface DatagramSocket {
  /** `later` means that the reader is behind. */
  send(message: string): 'sent' | 'later' | 'failed';
  close(): void;
}

/** A path that starts with a NUL is one of Linux's abstract names, which have no NUL at the end. */
export function unixDatagrams(path: string): DatagramSocket {
  const koffi = createRequire(import.meta.url)('koffi') as typeof Koffi;
  const libc = koffi.load(null);
  const sendTo = libc.func('long sendto(int, const void *, size_t, int, const void *, uint32_t)');
  const fd = libc.func('int socket(int, int, int)')(AF_UNIX, SOCK_DGRAM | CLOSE_ON_EXEC, 0) as number;
  // The BSDs put a length byte before the family.
  const family = LINUX ? Buffer.from(Uint16Array.of(AF_UNIX).buffer) : Buffer.of(0, AF_UNIX);
  const address = Buffer.concat([family, Buffer.from(path.startsWith('\0') ? path : `${path}\0`)]);
  return {
    send(message) {
      const bytes = Buffer.from(message);
      // The address goes with each message, so a syslog daemon that restarts is found again.
      if (sendTo(fd, bytes, bytes.length, DONT_WAIT, address, address.length) >= 0) return 'sent';
      return [constants.errno.EAGAIN, constants.errno.ENOBUFS].includes(koffi.errno()) ? 'later' : 'failed';
    },
    close: () => void libc.func('int close(int)')(fd),
  };
}
