/** The `[allowlist]` and `[denylist]` sections. */
import type { z } from 'zod';
import * as field from '../fields.js';
import type { Cidr } from '../../base/net/ranges.js';
import { DEFAULT_PROVIDERS } from './default-providers.js';

const MAX_PROVIDERS = 200;

export interface ListSettings {
  addresses: Cidr[];
  files: string[];
}

export interface AllowlistSettings extends ListSettings {
  providers?: string[] | undefined;
  refresh: number;
}

export interface ProviderSettings {
  readonly preset: string;
  readonly allowlist: Pick<AllowlistSettings, 'providers' | 'refresh'>;
}

export function allowlistSchema(path: z.ZodType<string>): z.ZodType<AllowlistSettings> {
  return field
    .table({
      addresses: field.list(field.cidr).default([]).describe('Addresses and CIDRs that always pass.'),
      files: field
        .list(path)
        .default([])
        .describe("Files of them: plain lists, postgrey's `whitelist_clients` or postscreen CIDR tables."),
      providers: field
        .list(field.name)
        .refine((names) => names.length <= MAX_PROVIDERS, {
          error: `has more than ${MAX_PROVIDERS} names. Remove some.`,
        })
        .optional()
        .describe(
          'Domains whose SPF ranges always pass. `"default"` stands for the shipped names, which also ' +
            'apply when the key is absent, except under `preset = "thesis"`.',
        ),
      refresh: field
        .duration(1000, 7 * 86_400_000)
        .prefault('6h')
        .describe("How often the providers' SPF records are read again."),
    })
    .prefault({});
}

export function denylistSchema(path: z.ZodType<string>): z.ZodType<ListSettings> {
  return field
    .table({
      addresses: field.list(field.cidr).default([]).describe('Addresses and CIDRs that are turned away.'),
      files: field.list(path).default([]).describe('Files of them, in the formats of `allowlist.files`.'),
    })
    .prefault({});
}

export function providerNames({ preset, allowlist }: ProviderSettings): string[] {
  const written = allowlist.providers ?? (preset === 'thesis' ? [] : ['default']);
  return [...new Set(written.flatMap((name) => (name === 'default' ? DEFAULT_PROVIDERS : name)))];
}
