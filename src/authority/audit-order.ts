import { parseTime } from '../encoding/time.js';
import type { AuditRecord } from '../generated/types.js';

/** Merges chains by time. The records of one chain keep their order, even if its writer's clock went back. */
export async function* inOrderOfTime(
  chains: readonly (AsyncIterator<AuditRecord> | Iterator<AuditRecord>)[],
  { backwards = false } = {},
): AsyncGenerator<AuditRecord> {
  const fronts: { record: AuditRecord; time: number; rest: (typeof chains)[number] }[] = [];
  const advance = async (rest: (typeof chains)[number]): Promise<void> => {
    const { done, value: record } = await rest.next();
    if (done) return;
    fronts.push({ record, time: chains.length > 1 ? parseTime(record.Time) : 0, rest });
    fronts.sort((a, b) => (b.time - a.time || b.record.Chain - a.record.Chain) * (backwards ? -1 : 1));
  };
  for (const chain of chains) await advance(chain);
  for (let first = fronts.pop(); first; first = fronts.pop()) {
    yield first.record;
    await advance(first.rest);
  }
}

/** How people are told which record is meant: `17` in the first chain, `2:17` in another. */
export function recordName({ Chain, Sequence }: Pick<AuditRecord, 'Chain' | 'Sequence'>): string {
  return Chain === 0 ? `${Sequence}` : `${Chain}:${Sequence}`;
}
