/** Appends to one series of the journal, twice a second. No decision waits for it or fails with it. */
import { mkdir, open, rm } from 'node:fs/promises';
import type { Clock } from '../../base/clock.js';
import type { Config } from '../../config/schema.js';
import { messageOf } from '../../base/errors.js';
import { LineBuffer } from '../../base/line-buffer.js';
import { addJsonFields } from '../log/format.js';
import type { Fields, Log } from '../../base/log.js';
import { type Entries, FORMAT_LINE, journalPath, type Series, SERIES } from './entry.js';
import { listSegments, segmentPath } from './segments.js';

const WRITE_AFTER = 500;
/** Or sooner, once this much waits. */
const WRITE_BYTES = 1_000_000;
/** Bytes that may wait for the disk. Entries past it are left out. */
const MAX_BACKLOG = 8_000_000;
const SEGMENTS = 16;
const DAY = 86_400_000;

export class JournalWriter<S extends Series> {
  private readonly waiting = new LineBuffer();
  private segment: { path: string; since: number; bytes: number } | undefined;
  private writing: Promise<void> = Promise.resolve();
  private timer: NodeJS.Timeout | undefined;
  private failing = false;

  constructor(
    private readonly series: S,
    private readonly config: () => Pick<Config, 'state_dir' | 'journal'>,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** `event` is one of our own words. The entry comes in parts because joining objects is slow. */
  add<K extends S | (S extends 'smtp' ? 'queued' : never)>(
    at: number,
    event: Entries[K]['event'],
    rest: Omit<Entries[K], 'at' | 'event'> & Fields,
    more?: Fields,
  ): void {
    if (this.config().journal.megabytes === 0) return;
    if (this.waiting.length > MAX_BACKLOG) return this.fail('the disk cannot keep up');
    const wasShort = this.waiting.length < WRITE_BYTES;
    this.waiting.add(`{"at":${at},"event":"${event}"`);
    addJsonFields(this.waiting, rest);
    if (more) addJsonFields(this.waiting, more);
    this.waiting.add('}\n');
    if (wasShort && this.waiting.length >= WRITE_BYTES) void this.flush();
    this.timer ??= setTimeout(() => void this.flush(), WRITE_AFTER);
  }

  /** Never rejects. */
  flush(): Promise<void> {
    return (this.writing = this.writing
      .then(() => this.write())
      .catch((error: unknown) => {
        // The file may end in half a line, so the next entries start a new one.
        this.segment = undefined;
        this.fail(error);
      }));
  }

  /** Deletes what is too old or too much, for a journal to which nothing is being written. Never rejects. */
  tidy(): Promise<void> {
    return (this.writing = this.writing
      .then(() => this.prune(this.room))
      .catch((error: unknown) => this.fail(error)));
  }

  private async write(): Promise<void> {
    const [length, lines] = [this.waiting.length, this.waiting.take()];
    clearTimeout(this.timer);
    this.timer = undefined;
    if (length === 0) return;

    const [room, now] = [this.room, this.clock.now()];
    if (!this.segment || this.segment.bytes > room / SEGMENTS || now - this.segment.since > DAY) {
      const directory = journalPath(this.config().state_dir);
      await mkdir(directory, { recursive: true, mode: 0o750 });
      await this.prune(room - room / SEGMENTS);
      this.segment = { path: segmentPath(directory, this.series, now), since: now, bytes: 0 };
    }
    const { segment } = this;
    if (segment.bytes === 0) lines.unshift(Buffer.from(`${FORMAT_LINE}\n`));
    const file = await open(segment.path, 'a', 0o600);
    const { bytesWritten } = await file.writev(lines).finally(() => file.close());
    if (bytesWritten < length) throw new Error('the disk is full');
    segment.bytes += bytesWritten;
    this.failing = false;
  }

  private get room(): number {
    return (this.config().journal.megabytes * 1e6) / SERIES.length;
  }

  private async prune(room: number): Promise<void> {
    const { state_dir, journal } = this.config();
    const segments = await listSegments(journalPath(state_dir), this.series);
    for (const { path, bytes, lastWritten } of segments.reverse()) {
      room -= bytes;
      if (room >= 0 && lastWritten >= Date.now() - journal.keep && bytes > 0) continue;
      if (path === this.segment?.path) this.segment = undefined;
      await rm(path, { force: true });
    }
  }

  private fail(error: unknown): void {
    if (!this.failing)
      this.log.warn('cannot write the journal; entries are left out', { error: messageOf(error) });
    this.failing = true;
  }
}
