import { isObject } from '../encoding/json.js';

const BY_HEADER = {
  'PTF-TRA': 'TrustAnchor',
  'PTF-CII': 'CII',
  'PTF-ICR': 'InstanceCredential',
  'PTF-PLC': 'ProcessLifecycleCredential',
  'PTF-ATE': 'AttestationEvidence',
  'PTF-POL': 'PolicyBinding',
  'PTF-PLB': 'ProsePolicyBinding',
  'PTF-PRF': 'Profile',
  'PTF-TOP': 'TrustOperation',
  'PTF-ERR': 'ErrorCode',
  'PTF-PRI': 'ProcessInstance',
  'PTF-DEM': 'DataExchangeMetadata',
  'AIF-TRC': 'Trace',
  'PTF-SEC': 'Security',
  'AIF-SEC': 'Security',
  'AIF-BOU': 'Bout',
} as const;

const BY_TYPE = {
  'mpai-ptf/revocation-list': 'RevocationList',
  'mpai-ptf/credential-status': 'CredentialStatus',
  'mpai-ptf/succession': 'Succession',
  'mpai-ptf/run-key': 'RunKey',
} as const;

export type ObjectType =
  | (typeof BY_HEADER)[keyof typeof BY_HEADER]
  | (typeof BY_TYPE)[keyof typeof BY_TYPE]
  | 'TrustRequest'
  | 'TrustResponse'
  | 'SecuredMessage'
  | 'SignedData'
  | 'Unknown';

/** What a value claims to be. This picks the reader; it checks nothing. */
export function objectType(value: unknown): ObjectType {
  if (!isObject(value)) return 'Unknown';
  const header = typeof value.Header === 'string' ? value.Header.slice(0, 'PTF-XXX'.length) : '';
  if (header === 'PTF-MSG') return value.MessageType === 'TrustResponse' ? 'TrustResponse' : 'TrustRequest';
  if (Object.hasOwn(BY_HEADER, header)) return BY_HEADER[header as keyof typeof BY_HEADER];
  if (typeof value.Type === 'string' && Object.hasOwn(BY_TYPE, value.Type))
    return BY_TYPE[value.Type as keyof typeof BY_TYPE];
  if (header) return isObject(value.DataXMData) && value.DataXMData.Security ? 'SignedData' : 'Unknown';
  return 'Security' in value && 'Payload' in value ? 'SecuredMessage' : 'Unknown';
}
