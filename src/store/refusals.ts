import type { Authority } from '../authority/authority.js';
import type { Act } from '../authority/commit.js';
import { asRefusal } from '../errors.js';

/**
 * Records a refusal that comes outside any decision, and throws it on. A reference that names nothing was not
 * refused, and could be any text that a module chose.
 */
export async function recordingRefusal<T>(authority: Authority, act: Act, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    const refusal = asRefusal(error);
    if (refusal.code !== 'NotFound') await authority.record(act, refusal);
    throw refusal;
  }
}
