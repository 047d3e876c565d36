import { isObject } from '../encoding/json.js';
import { formatTime, LATEST_TIME } from '../encoding/time.js';
import { quote, TrustError } from '../errors.js';
import type { DataExchangeMetadata } from '../generated/types.js';
import { type Exchange, readExchange } from '../objects/data-terms.js';

/** The names by which Data Exchange Metadata may know a party: its instance ID, and its specification. */
export type Names = readonly string[];

/** How the data reached its receiver. */
export interface Protection {
  readonly encrypted: boolean;
  readonly signed: boolean;
}

/** The metadata of a value that carries any. MPAI's files write `{}` for none. */
export function exchangeOf(data: unknown): Exchange | undefined {
  const metadata = isObject(data) ? data.DataXMData : undefined;
  return metadata === undefined || (isObject(metadata) && Object.keys(metadata).length === 0)
    ? undefined
    : readExchange(metadata);
}

/** Refuses data that the receiver is not authorised for, that came less protected than its terms demand, or too late. */
export function checkReceipt(
  exchange: Exchange,
  receiver: Names,
  { encrypted, signed }: Protection,
  now: number,
): void {
  const { terms, json } = exchange;
  if (json.Authorisations && !json.Authorisations.some((entry) => authorises(entry, json, receiver))) {
    throw new TrustError(
      'PolicyViolation:Authorisations',
      `the metadata of the data does not authorise ${quote(receiver[0] ?? '')}`,
    );
  }
  if (terms.Confidentiality && !encrypted)
    throw new TrustError('UnencryptedMessage', 'the terms of the data demand encryption');
  if (terms.Integrity && !signed)
    throw new TrustError('UnsignedMessage', 'the terms of the data demand a signature');
  checkRetention(exchange, now);
}

export function checkRetention({ keepUntil }: Exchange, now: number): void {
  // Written so that a time that is not a number fails.
  if (!(now <= keepUntil))
    throw new TrustError(
      'PolicyViolation:RetentionLimit',
      `the data could be kept only until ${formatTime(Math.min(keepUntil, LATEST_TIME))}`,
    );
}

/** Under NoOnwardSharing, only the source may send the data. */
export function checkSending(exchange: Exchange, sender: Names, now: number): void {
  if (exchange.terms.NoOnwardSharing && !names(exchange.json.Source, sender)) {
    throw new TrustError('PolicyViolation:NoOnwardSharing', 'the terms of the data forbid passing it on');
  }
  checkRetention(exchange, now);
}

function authorises(
  entry: NonNullable<DataExchangeMetadata['Authorisations']>[number],
  { DataID, DataType }: DataExchangeMetadata,
  party: Names,
): boolean {
  const coversData = entry.Data.some((data) =>
    'DataID' in data ? data.DataID === DataID : data.DataType === DataType,
  );
  return coversData && names('AIMInstance' in entry ? entry.AIMInstance : entry.ProcessInstance, party);
}

function names(references: readonly object[], party: Names): boolean {
  return party.some((name) => references.some((reference) => Object.values(reference).includes(name)));
}
