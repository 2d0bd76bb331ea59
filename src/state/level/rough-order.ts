import type { RowTable } from '../row-table.js';

/** A slot's place in the list shares a float with four bytes of its key. */
const PLACES = 2 ** 21;

/**
 * The slots by the first four bytes in which their keys differ. Written in this order, each of LevelDB's new tables
 * overlaps few old ones, which saves most of its compacting. A full sort would hold up the event loop.
 */
export function inRoughOrder(rows: RowTable, slots: number[]): number[] {
  if (slots.length < 2 || slots.length > PLACES) return slots;
  const first = rows.keyBytes(slots[0]!);
  let shared = first.length;
  for (const slot of slots) {
    const [bytes, start] = [rows.bufferOf(slot), rows.keyStart(slot)];
    let same = 0;
    while (same < shared && same < rows.keyLength(slot) && bytes[start + same] === first[same]) same++;
    shared = same;
  }
  const ranked = Float64Array.from(slots, (slot, place) => {
    const [bytes, start] = [rows.bufferOf(slot), rows.keyStart(slot)];
    let rank = 0;
    for (let at = shared; at < shared + 4; at++)
      rank = rank * 256 + (at < rows.keyLength(slot) ? bytes[start + at]! : 0);
    return rank * PLACES + place;
  });
  return Array.from(ranked.sort(), (each) => slots[each % PLACES]!);
}
