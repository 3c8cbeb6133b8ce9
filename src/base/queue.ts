/** Runs asynchronous jobs one at a time, in the order given. A job that fails does not hold up the next. */
export class Queue {
  private last: Promise<unknown> = Promise.resolve();
  private unfinished = 0;

  get busy(): boolean {
    return this.unfinished > 0;
  }

  run<T>(job: () => T | Promise<T>): Promise<T> {
    this.unfinished++;
    const done = this.last.then(job).finally(() => this.unfinished--);
    this.last = done.catch(() => {});
    return done;
  }

  /** Resolves once the jobs given so far have ended. Never rejects. */
  async drained(): Promise<void> {
    await this.last;
  }
}
