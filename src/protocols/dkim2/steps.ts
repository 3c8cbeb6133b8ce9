/** Copy the lines or fields in a range, which counts from 1, or put in these. A recipe's ranges ascend. */
export type Step = { readonly first: number; readonly last: number } | { readonly lines: readonly string[] };
