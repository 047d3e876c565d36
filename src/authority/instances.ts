import type { ListedInstance } from '../database/instance-queries.js';
import type { CredentialRow } from '../database/tables.js';
import { parseJson } from '../encoding/json.js';
import { formatTime } from '../encoding/time.js';
import { isInstanceQuery } from '../generated/api.js';
import type { InstanceHistory, InstancePage, InstanceSummary } from '../generated/types.js';
import { readLifecycleCredential } from '../objects/credential.js';
import { pageSize, request } from './caller.js';
import type { Ledger } from './ledger.js';
import { findInstance, statusOf } from './revocation.js';

/** How many instances one query looks at, so that a rare match cannot hold up the service. */
const LONGEST_SEARCH = 10_000;
const LONGEST_HISTORY = 100;

/** Shows an operator the instances. It judges nothing. */
export class Instances {
  readonly #ledger: Ledger;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  /** The next matching instances, in the order of their IDs' bytes. */
  async list(query: unknown = {}): Promise<InstancePage> {
    const { after = '', limit, search, state } = request(isInstanceQuery, query);
    const size = pageSize(limit);
    return this.#ledger.read(async ({ queries: { instances } }) => {
      const through = (search ?? state) && (await instances.idAfter(after, LONGEST_SEARCH));
      const rows = await instances.matching({ after, through, search, state }, size + 1);
      return {
        instances: rows.slice(0, size).map(summaryOf),
        next: rows.length > size ? rows[size - 1]?.id : through,
      };
    });
  }

  history(id: string): Promise<InstanceHistory> {
    return this.#ledger.read(async (view) => {
      const instance = summaryOf(await findInstance(view, id));
      const rows = await view.queries.instances.credentialsOf(id, LONGEST_HISTORY);
      // An ID starts with the time of issue.
      rows.sort((a, b) => (a.id < b.id ? 1 : -1));
      return { instance, credentials: rows.map((row) => entryOf(row, view.now)) };
    });
  }
}

function summaryOf({ id, state, revoked, type, specification }: ListedInstance): InstanceSummary {
  return {
    instanceId: id,
    state: revoked ? 'Revoked' : state,
    instanceType: type ?? undefined,
    specification: specification ?? undefined,
  };
}

function entryOf(row: CredentialRow, now: number): InstanceHistory['credentials'][number] {
  const { id, type, json, not_before, not_after } = row;
  return {
    credentialId: id,
    type,
    state: type === 'InstanceCredential' ? undefined : readLifecycleCredential(parseJson(json)).state,
    status: statusOf(row, now),
    notBefore: formatTime(not_before),
    notAfter: formatTime(not_after),
  };
}
