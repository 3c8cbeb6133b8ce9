/** The gate process reads the configuration file itself: the worker has no say in what it runs or binds. */
import type { GateSettings } from '../../../gate/settings.js';
import type { Revision, Socket } from '../messages.js';

export interface Reading {
  readonly file: string;
  readonly text: string;
  readonly settings: GateSettings;
  readonly sockets: readonly Socket[];
}

interface Numbered extends Reading {
  readonly revision: Revision;
}

export class Revisions {
  /** A new worker starts from this one, whatever has become of the file. */
  inForce: Numbered;
  private latest: Numbered;
  private count = 0;

  constructor(
    first: Reading,
    private readonly read: () => Reading,
  ) {
    this.inForce = this.latest = this.numbered(first);
  }

  readAnew(): Numbered {
    return (this.latest = this.numbered(this.read()));
  }

  find(number: unknown): Numbered {
    const found = [this.inForce, this.latest].find(({ revision }) => revision.number === number);
    if (!found) throw new Error('the configuration has been read again since. Reload once more.');
    return found;
  }

  accept(number: unknown): void {
    if (this.latest.revision.number === number) this.inForce = this.latest;
  }

  private numbered(reading: Reading): Numbered {
    return { ...reading, revision: { number: ++this.count, file: reading.file, text: reading.text } };
  }
}
