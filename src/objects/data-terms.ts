import { canonicalize } from '../encoding/canonical.js';
import { addDuration, parseDuration } from '../encoding/duration.js';
import { parseJson } from '../encoding/json.js';
import { validate } from '../encoding/validate.js';
import { TrustError } from '../errors.js';
import { isDataExchangeMetadata, isDataTerms } from '../generated/objects.js';
import type { DataExchangeMetadata, DataTerms } from '../generated/types.js';
import { readTime, writeSimpleTime } from './times.js';

export type Terms = Omit<DataTerms, 'Type' | 'Version'>;

/** Data Exchange Metadata (DEM), with the terms that it carries. */
export interface Exchange {
  readonly terms: Terms;
  /** After this the data may no longer be held. */
  readonly keepUntil: number;
  readonly json: DataExchangeMetadata;
}

/** Some JSON writers escape the slash. */
const NAMES_TERMS = /mpai-ptf.{1,6}data-terms/i;

export function readExchange(value: unknown): Exchange {
  const json = validate(isDataExchangeMetadata, value, 'MalformedObject', 'the Data Exchange Metadata');
  const { DescrMetadata: text = '', DataExchangeMetadataTime: time } = json;
  // Text that only resembles terms is refused too: it may be a later version, or a slip.
  const terms: Terms = NAMES_TERMS.test(text)
    ? validate(isDataTerms, parseJson(text), 'MalformedObject', 'the terms in DescrMetadata')
    : {};
  if (terms.RetentionLimit === undefined) return { terms, keepUntil: Number.POSITIVE_INFINITY, json };
  if (!time)
    throw new TrustError(
      'MalformedObject',
      'a RetentionLimit needs a DataExchangeMetadataTime to count from',
    );
  return {
    terms,
    keepUntil: addDuration(readTime('DataExchangeMetadataTime', time), parseDuration(terms.RetentionLimit)),
    json,
  };
}

interface ExchangeFields {
  readonly dataId: string;
  /** The instance ID, or the specification, of the producer. */
  readonly source: string;
  /** Those who may use the data, named likewise. If absent, anyone who receives it may. */
  readonly authorised?: readonly string[];
  readonly terms?: Terms;
  readonly now?: number;
}

/** Data Exchange Metadata, to be the `DataXMData` of the data that it describes. */
export function createExchangeMetadata({
  dataId,
  source,
  authorised,
  terms,
  now = Date.now(),
}: ExchangeFields): DataExchangeMetadata {
  return readExchange({
    Header: 'PTF-DEM-V1.0',
    DataExchangeMetadataTime: writeSimpleTime(now, 'produced'),
    DataID: dataId,
    Source: [{ AIMID: source }],
    ...(authorised && {
      Authorisations: authorised.map((id) => ({ AIMInstance: [{ AIMID: id }], Data: [{ DataID: dataId }] })),
    }),
    ...(terms && { DescrMetadata: canonicalize({ Type: 'mpai-ptf/data-terms', Version: 1, ...terms }) }),
  }).json;
}
