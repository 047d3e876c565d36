import type { Commit } from '../authority/commit.js';
import { suspendBundles } from '../bundle/run/records.js';
import { distrustPublishers } from '../store/store.js';

/** For a restore: nothing that had been admitted runs until the operator has vouched for it again. */
export async function revokeAdmissions(commit: Commit): Promise<Record<'publishers' | 'bundles', number>> {
  return { publishers: await distrustPublishers(commit), bundles: await suspendBundles(commit) };
}
