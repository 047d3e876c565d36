import {
  createAttestation,
  createErrorCode,
  createExchangeMetadata,
  createTrustRequest,
} from '../../src/index.js';
import { readAnchor } from '../../src/objects/anchor.js';
import { TraceWriter } from '../../src/objects/trace.js';
import { P256 } from './parties.js';
import { anchor, binding, enrolled, profile, proseBinding, running } from './pipeline.js';
import { INSTANCE, ISSUER, iso, NOW, resigned, sha256 } from './samples.js';

/** Prose-edition Attestation Evidence, which the product reads and never writes. */
export function proseEvidence(item, by = INSTANCE) {
  const json = {
    Header: 'PTF-ATE-V1.0',
    AttestationEvidenceID: 'evidence-1',
    AttestationEvidenceTime: { Header: 'OSD-TIM-V1.5', TimeID: 't', Data: iso(0) },
    EvidenceItems: [{ Type: 'AIF-EVID-CODE-HASH', Value: 'YWJj', HashValue: sha256('abc'), ...item }],
    Signature: { Algorithm: P256, Value: 'AA' },
  };
  return resigned(json, {}, by);
}

/** One object of each type that samples.js lacks, with its type, a required member, and MPAI's schema if it has one. */
export function otherTypes() {
  const edition = 'schema';
  const code = { type: 'AIF-EVID-CODE-HASH', name: 'code', sha256: Buffer.from(sha256('code'), 'hex') };
  const quote = { type: 'AIF-EVID-TPM-QUOTE', quote: Buffer.from('{}') };
  const evidence = createAttestation(INSTANCE, [code, quote], { now: NOW });
  const trace = new TraceWriter({ ...readAnchor(anchor(ISSUER)), ...ISSUER }).add({
    OperationType: 'EvaluatePolicy',
    TargetType: 'PolicyBinding',
    Status: 'Failure',
    time: NOW,
    actor: ISSUER.id,
    target: INSTANCE.id,
    reason: 'PolicyViolation:NotPermitted',
    description: 'a decision',
  });
  const { cii: CII, instanceCredential: InstanceCredential } = enrolled(INSTANCE, ISSUER, {
    edition,
    issuerFor: ['aim/*'],
  });
  const presentation = {
    CII,
    InstanceCredential,
    CredentialChain: [{ CII, InstanceCredential }],
    ProcessLifecycleCredential: running(INSTANCE, { edition }),
    AttestationEvidence: evidence,
  };
  const asked = { operation: 'EstablishTrust', targetType: 'CII', targetId: INSTANCE.id, now: NOW };
  const exchange = {
    dataId: 'd',
    source: 'a',
    authorised: ['b'],
    terms: { RetentionLimit: 'P7D' },
    now: NOW,
  };
  const entry = (type, required, json, schema = `PTF/V1.0/data/${type}`) => ({
    type,
    required,
    json,
    schema,
  });
  const profiles = Object.entries({
    Deployment: { RequiredEvidence: [code.type], FreshnessRequirements: 'PT5M' },
    Capability: { SupportedComponents: ['reader'], SupportedAlgorithms: { SignatureAlgorithms: [P256] } },
    Verification: { RequiredChecks: ['Role=reader'], FreshnessChecks: 'PT5M' },
    Policy: { RequiredTrustAnchors: [ISSUER.id], RequiredAttributes: { InstanceClass: 'reader' } },
  }).map(([type, content]) => [
    `${type} Profile`,
    entry('Profile', `${type}Profile`, profile(type, content)),
  ]);
  return {
    'Attestation Evidence': entry('AttestationEvidence', 'EvidenceItems', evidence),
    'prose Attestation Evidence': entry(
      'AttestationEvidence',
      'AttestationEvidenceTime',
      proseEvidence(),
      null,
    ),
    'Policy Binding': entry('PolicyBinding', 'Target', binding(['Operation=Read'])),
    'prose Policy Binding': entry(
      'ProsePolicyBinding',
      'Header',
      proseBinding({ MinimumCredentialValidity: 'PT1M' }),
      null,
    ),
    ...Object.fromEntries(profiles),
    'Trust Operation': entry('TrustOperation', 'ActorID', trace.TrustOperation),
    Trace: entry('Trace', 'Previous', trace, 'AIF/V3.0/data/Trace'),
    'Error Code': entry('ErrorCode', 'ErrorType', createErrorCode('StaleEvidence', '😀'.repeat(600), NOW)),
    'Process Instance': entry('ProcessInstance', 'ProcessInstanceID', {
      Header: 'PTF-PRI-V1.0',
      ProcessInstanceID: 'p',
    }),
    DEM: entry('DataExchangeMetadata', 'Source', createExchangeMetadata(exchange)),
    Presentation: entry(
      'TrustRequest',
      'Request',
      createTrustRequest(INSTANCE, { ...asked, presentation }),
      'PTF/V1.0/data/TrustMessage',
    ),
  };
}
