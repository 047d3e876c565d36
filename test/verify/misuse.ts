import { type Accepted, AsyncVerifier, type LifecycleCredentialFacts, Verifier } from 'mpai-ptf/verify';

declare const text: string;
declare const facts: LifecycleCredentialFacts;
declare function admit(credential: Accepted<LifecycleCredentialFacts>): void;

const verifier = new Verifier({ anchors: [text], revocations: 'skip-revocation-check' });
const verdict = verifier.verifyLifecycleCredential(text);
if (verdict.valid) admit(verdict);

// @ts-expect-error A look-alike was never checked.
admit({ ...facts, valid: true });
// @ts-expect-error The verdict may be a refusal.
admit(verdict);
// @ts-expect-error A refusal has no claims to read.
verdict.state;
// @ts-expect-error A verdict cannot be changed.
if (verdict.valid) verdict.state = 'Running';

const enrolment = verifier.verifyInstanceCredential(text);
// @ts-expect-error One kind of credential does not pass for the other.
if (enrolment.valid) admit(enrolment);

// @ts-expect-error A verifier has no queues.
new Verifier({ anchors: [text], revocations: [], limits: { queueDepth: 1 } });
// @ts-expect-error Revocation must be decided.
new Verifier({ anchors: [text] });
// @ts-expect-error Skipping it must be spelled out.
new Verifier({ anchors: [text], revocations: false });

const copies = { cii: text, instanceCredential: text, lifecycleCredential: text };
// @ts-expect-error The pipeline needs a proof of possession.
verifier.verifyInstance(copies, { challenge: text, audience: text });

const promising = await AsyncVerifier.create({ anchors: [text], revocations: [] });
const promised = promising.verifyLifecycleCredential(text);
const awaited = await promised;
if (awaited.valid) admit(awaited);
// @ts-expect-error A verdict must be awaited.
promised.valid;
// @ts-expect-error Its lists are checked before it exists.
new AsyncVerifier({ anchors: [text], revocations: [] });
