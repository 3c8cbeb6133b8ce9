/** Streams one message past the stages that read content, and collects their findings and header edits. */
import { andThen } from '../../base/eventually.js';
import { guarded } from '../../base/guarded.js';
import type { Scope } from './scope.js';
import type { ContentReader, Eventually, Findings, HeaderField, SessionView, Stage } from './stage.js';

export interface HeaderEdits {
  readonly add: [name: string, value: string][];
  readonly remove: [name: string, occurrence: number][];
}

export interface ContentResult extends HeaderEdits {
  readonly scope: Scope;
  readonly findings: Findings;
}

function all<T>(values: Eventually<T>[]): Eventually<T[]> {
  return values.some((value) => value instanceof Promise) ? Promise.all(values) : (values as T[]);
}

export class ContentRun {
  private readonly readers = new Map<Scope, ContentReader>();

  constructor(
    session: SessionView,
    scopes: readonly Scope[],
    private readonly failed: (stage: Stage) => (error: unknown) => undefined,
  ) {
    for (const scope of scopes) {
      void this.guard(scope, () => {
        const reader = scope.stage.content?.(session);
        if (reader) this.readers.set(scope, reader);
      });
    }
  }

  header(field: HeaderField): void {
    for (const [scope, reader] of this.readers) void this.guard(scope, () => reader.header?.(field));
  }

  body(chunk: Buffer): Eventually<void> {
    const reads = [...this.readers].map(([scope, reader]) => this.guard(scope, () => reader.body?.(chunk)));
    return andThen(all(reads), () => undefined);
  }

  end(): Eventually<ContentResult[]> {
    const readers = [...this.readers];
    this.readers.clear();
    return all(
      readers.map(([scope, reader]) => {
        const { add, remove }: HeaderEdits = { add: [], remove: [] };
        const check = this.guard(scope, () =>
          reader.end({
            add: (name, value) => void add.push([name, value]),
            remove: (name, occurrence) => void remove.push([name, occurrence]),
          }),
        );
        return andThen(check, (findings) => ({
          scope,
          findings,
          add: [...add],
          remove: [...remove],
        }));
      }),
    );
  }

  abort(): void {
    for (const scope of [...this.readers.keys()]) this.drop(scope);
  }

  private drop(scope: Scope): void {
    const reader = this.readers.get(scope);
    if (this.readers.delete(scope)) void this.guard(scope, () => reader?.abort?.());
  }

  private guard<T>(scope: Scope, call: () => Eventually<T>): Eventually<T | undefined> {
    return guarded<T | undefined>(call, scope.stage.rules.deadline, (error) => {
      this.drop(scope);
      return this.failed(scope.stage)(error);
    });
  }
}
