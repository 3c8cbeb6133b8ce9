/** Durations as operators and nftables write them: `90s`, `1h30m`, `35d`. Values are milliseconds. */

const UNITS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 } as const;

export function parseDuration(input: string): number | undefined {
  const text = input.trim().toLowerCase();
  if (/^\d{1,9}$/.test(text)) return Number(text) * UNITS.s;
  if (!/^(\d{1,9}(\.\d{1,3})? *(ms|[dhms]) *)+$/.test(text)) return undefined;
  let total = 0;
  for (const [, amount, unit] of text.matchAll(/([\d.]+) *(ms|[dhms])/g)) {
    total += Number(amount) * UNITS[unit as keyof typeof UNITS];
  }
  return Math.round(total);
}

export function formatDuration(milliseconds: number): string {
  let rest = Math.round(milliseconds);
  let text = '';
  for (const [unit, size] of Object.entries(UNITS)) {
    if (rest >= size) text += `${Math.floor(rest / size)}${unit}`;
    rest %= size;
  }
  return text || '0s';
}
