/** What a DNS lookup can give. Names are in lower case, with a dot or an odd byte in a label as `\DDD`. */

export interface Records {
  A: string;
  AAAA: string;
  /** The exchange of a null MX (RFC 7505) is empty. */
  MX: { readonly exchange: string; readonly priority: number };
  /** The strings of one record, joined. */
  TXT: string;
  PTR: string;
  CNAME: string;
}
export type RecordType = keyof Records;

interface Lasting {
  /** For how many seconds the answer holds: the least TTL on the way to it. Absent if the resolver gave none. */
  readonly ttl?: number;
}

export type Lookup<T extends RecordType = RecordType> =
  | ({ readonly kind: 'found'; readonly records: readonly Records[T][] } & Lasting)
  | ({ readonly kind: 'no-data' } & Lasting)
  | ({ readonly kind: 'no-name' } & Lasting)
  | { readonly kind: 'failed'; readonly cause: string };
