/** The data of a LOC record (RFC 1876). */
import type { Cursor } from './tokens.js';
import { notA } from './values.js';

const ANGLE = String.raw`(\d+)(?: (\d+)(?: (\d+(?:\.\d{1,3})?))?)?`;
const METRES = String.raw`(\d+(?:\.\d{1,2})?)m?`;
const FORM = new RegExp(
  `^${ANGLE} ([ns]) ${ANGLE} ([ew]) (-?)${METRES}(?: ${METRES}(?: ${METRES}(?: ${METRES})?)?)?$`,
);
/** Size, horizontal and vertical precision, in metres. */
const DEFAULT_SIZES = ['1', '10000', '10'];
const EQUATOR = 2 ** 31;
/** Altitudes count centimetres from 100 km below the reference. */
const SEA_LEVEL = 10_000_000;

export function readLoc(cursor: Cursor): Buffer {
  const text = cursor
    .rest('a location')
    .map((token) => token.text)
    .join(' ');
  const refuse = (): never => notA(text, 'a location. Write it like 52 22 23.0 N 4 53 32.0 E -2m 10m.');
  const parts: (string | undefined)[] = FORM.exec(text.toLowerCase()) ?? refuse();

  function angle(start: number, most: number): number {
    const [degrees = 0, minutes = 0, seconds = 0] = parts.slice(start, start + 3).map((n) => Number(n ?? 0));
    const total = (degrees * 60 + minutes) * 60 + seconds;
    if (minutes >= 60 || seconds >= 60 || total > most * 3600) refuse();
    return EQUATOR + Math.round(total * 1000) * ('ne'.includes(parts[start + 3]!) ? 1 : -1);
  }

  const data = Buffer.alloc(16);
  for (const [index, usual] of DEFAULT_SIZES.entries()) {
    const centimetres = Math.round(Number(parts[11 + index] ?? usual) * 100);
    if (centimetres > 9e9) refuse();
    // One digit and a power of ten.
    data[1 + index] = (Number(String(centimetres)[0]) << 4) | (String(centimetres).length - 1);
  }
  const altitude = SEA_LEVEL + Math.round(Number(`${parts[9]}${parts[10]}`) * 100);
  if (altitude < 0 || altitude >= 2 ** 32) refuse();
  data.writeUInt32BE(angle(1, 90), 4);
  data.writeUInt32BE(angle(5, 180), 8);
  data.writeUInt32BE(altitude, 12);
  return data;
}
