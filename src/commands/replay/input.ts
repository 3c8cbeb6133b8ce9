/** Reads a capture from a file or standard input, gzipped or not. */
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { finished, pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { count } from '../print.js';
import { codeOf, ConfigError, messageOf } from '../../base/errors.js';
import { plural } from '../report/notes.js';
import { CaptureParser, Damage, type Frame } from './capture.js';

const GZIP = 0x1f;
const UNREADABLE: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a directory',
  EACCES: 'this user may not read it',
};

export interface Progress {
  readonly packets: number;
  readonly bytes: number;
  /** Unknown for a pipe. */
  readonly size?: number;
}

export const nameOf = (file: string): string => (file === '-' ? 'standard input' : file);

async function feed(chunks: AsyncGenerator<Buffer>, parser: CaptureParser): Promise<void> {
  const first = await chunks.next();
  if (first.done) return;
  const all = async function* (): AsyncGenerator<Buffer> {
    yield first.value;
    yield* chunks;
  };
  if (first.value[0] !== GZIP) {
    for await (const chunk of all()) parser.push(chunk);
    return;
  }
  const gunzip = createGunzip();
  // Iterating would lose the output that is still buffered when zlib meets damage.
  gunzip.on('data', (chunk: Buffer) => {
    try {
      if (!gunzip.destroyed) parser.push(chunk);
    } catch (error) {
      gunzip.destroy(error as Error);
    }
  });
  // The pipeline ends once the input is written, which is before zlib finds that it was cut short.
  await Promise.all([finished(gunzip), pipeline(all, gunzip)]);
}

/** Returns warnings about what could not be read. Throws a ConfigError if it is no capture at all. */
export async function readCapture(
  file: string,
  onFrame: (frame: Frame) => void,
  onProgress: (progress: Progress) => void = () => {},
): Promise<string[]> {
  const name = nameOf(file);
  if (file === '-' && process.stdin.isTTY)
    throw new ConfigError('"-" reads a capture from a pipe. Pipe one in.');
  let [packets, bytes] = [0, 0];
  let size: number | undefined;
  const parser = new CaptureParser((frame) => {
    packets++;
    onFrame(frame);
  });
  async function* chunks(): AsyncGenerator<Buffer> {
    size = file === '-' ? undefined : (await stat(file)).size || undefined;
    for await (const chunk of file === '-' ? process.stdin : createReadStream(file)) {
      bytes += (chunk as Buffer).length;
      yield chunk as Buffer;
      onProgress({ packets, bytes, size });
    }
  }
  const warnings: string[] = [];
  try {
    await feed(chunks(), parser);
    parser.end();
  } catch (error) {
    const code = codeOf(error) ?? '';
    if (UNREADABLE[code]) throw new ConfigError(`cannot read ${name}: ${UNREADABLE[code]}.`);
    if (!(error instanceof Damage) && !code.startsWith('Z_')) throw error;
    if (!parser.format) {
      throw new ConfigError(
        `${name} is ${bytes === 0 ? 'empty' : 'not a pcap or pcapng capture'}. Make one with: ` +
          'tcpdump -i any -w smtp.pcap tcp dst port 25',
      );
    }
    const why = error instanceof Damage ? error.message : `gzip: ${messageOf(error)}`;
    warnings.push(
      `${name} is cut short or damaged after ${count(parser.offset)} bytes of capture (${why}). ` +
        `This report covers the ${plural(packets, 'packet')} before that.`,
    );
  }
  onProgress({ packets, bytes, size });
  if (parser.untimed > 0)
    warnings.push(`Left out: ${plural(parser.untimed, 'packet')} stored without a time.`);
  return warnings;
}
