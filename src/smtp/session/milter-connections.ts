/**
 * The connections that the milter is handling. Where the MTA uses both interfaces, the policy service
 * leaves these alone, so that a message gets one header and nothing is counted twice.
 * Its size is bounded by the milter's limit on connections.
 */
export class MilterConnections {
  private readonly counts = new Map<string, number>();

  /** Returns the function that gives the claim up. */
  claim(client: string, port: number): () => void {
    const key = `${client} ${port}`;
    this.counts.set(key, (this.counts.get(key) ?? 0) + 1);
    return () => {
      const left = (this.counts.get(key) ?? 1) - 1;
      if (left > 0) this.counts.set(key, left);
      else this.counts.delete(key);
    };
  }

  has(client: string, port: number): boolean {
    return this.counts.size > 0 && this.counts.has(`${client} ${port}`);
  }
}
