/**
 * The rotation as a pure function of a secret and the time, so that restarts and other nodes agree
 * without talking. Time is cut into slots of one interval; slot n publishes group n mod groups.
 * Changing what a secret yields would shut out senders that hold cached records across an upgrade.
 */
import type { MxHost, OrderedSet } from '../../base/net/mx.js';
import { createHmac } from 'node:crypto';

export interface Schedule {
  readonly hosts: readonly MxHost[];
  readonly secret: Buffer;
  readonly groups: number;
  readonly interval: number;
  readonly ttl: number;
  readonly grace: number;
}

/** Groups take the hosts in their listed order. The earlier ones get any left over. */
function membersOf({ hosts, groups }: Schedule, group: number): MxHost[] {
  const start = (index: number): number =>
    index * Math.floor(hosts.length / groups) + Math.min(index, hosts.length % groups);
  return hosts.slice(start(group), start(group + 1));
}

function draw(secret: Buffer, label: string, below: number): number {
  return createHmac('sha256', secret).update(label).digest().readUIntBE(0, 6) % below;
}

/**
 * A keyed Fisher-Yates shuffle whose last swap is chosen to make the permutation even in one round and
 * odd in the next. So a group never repeats its previous order, and no history is needed to know that.
 */
export function setFor(schedule: Schedule, slot: number): OrderedSet {
  const group = slot % schedule.groups;
  const hosts = membersOf(schedule, group);
  let parity = Math.floor(slot / schedule.groups) + draw(schedule.secret, `parity ${group}`, 2);
  for (let index = hosts.length - 1; index > 0; index--) {
    const other = index === 1 ? parity % 2 : draw(schedule.secret, `order ${slot} ${index}`, index + 1);
    if (other === index) continue;
    [hosts[index], hosts[other]] = [hosts[other] as MxHost, hosts[index] as MxHost];
    parity++;
  }
  return { slot, group, hosts };
}

export function slotAt({ interval }: Schedule, time: number): number {
  return Math.floor(time / interval);
}

/** When a slot's set stops being live, if it was served until the slot's end. */
export function expiryOf({ interval, ttl, grace }: Schedule, slot: number): number {
  return (slot + 1) * interval + ttl + grace;
}

/** The slots that are live by the clock, newest first, if each goes live `early` before it starts. */
export function liveSlots(schedule: Schedule, time: number, early = 0): number[] {
  const slots: number[] = [];
  for (let slot = slotAt(schedule, time + early); slot >= 0 && expiryOf(schedule, slot) > time; slot--) {
    slots.push(slot);
  }
  return slots;
}

export function groupName(group: number): string {
  return String.fromCharCode(65 + group);
}
