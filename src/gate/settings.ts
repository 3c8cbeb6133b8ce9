/**
 * The part of the configuration that the gate's rules depend on, as plain data, so that the privileged
 * code needs nothing from `config/`. The keys are described there. Durations are in milliseconds.
 */
import type { MxHost } from '../base/net/mx.js';

export interface GateSettings {
  readonly mode: 'observe' | 'enforce';
  readonly preset: 'default' | 'thesis';
  readonly mx: readonly MxHost[];
  readonly rotation?: { readonly groups: number };
  /** Only whether it is there. */
  readonly evidence?: object;
  /** Only whether it is there. */
  readonly store?: object;
  readonly gate: {
    readonly backend: 'nftables' | 'smtp' | 'none';
    readonly port: number;
    readonly hold: number;
    readonly trap: number;
    readonly lease: number;
    readonly rescue_after: number;
    readonly rescue_until: number;
    readonly known_for: number;
    readonly regular_for: number;
    readonly first_syn: 'drop' | 'reset';
    readonly capacity: number;
    readonly primary_capacity?: number;
    readonly known_capacity: number;
    readonly table: string;
    readonly log_group: number;
    readonly mark_shift?: number;
    readonly nft: string;
  };
}

/** In a cluster, the other machines must hear of a visit before the sender gets to them, so nothing is put off. */
export const othersWait = ({ store }: GateSettings): boolean => store !== undefined;
