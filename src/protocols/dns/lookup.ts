/** What a DNS lookup can give. */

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

export type Lookup<T extends RecordType = RecordType> =
  | { readonly kind: 'found'; readonly records: readonly Records[T][] }
  | { readonly kind: 'no-data' }
  | { readonly kind: 'no-name' }
  | { readonly kind: 'failed'; readonly cause: string };
