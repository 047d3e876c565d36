// A user's program, which is compiled against the installed package and run.
import { canonicalize, generateSigner, type Signer } from 'mpai-ptf';
import { type Aim, defineAim } from 'mpai-ptf/aim';
import { TrustClient } from 'mpai-ptf/client';
import { Authority, type Caller } from 'mpai-ptf/controller';
import { type Server, startServer } from 'mpai-ptf/server';
import { Verifier } from 'mpai-ptf/verify';

const signer: Signer = generateSigner();
const shout: Aim<{ In: string }, { Out: string }> = defineAim(({ In }) => ({ Out: In.toUpperCase() }));
const caller: Caller = { actor: 'user' };

const server: Server = await startServer({ data: 'user-data' });
const credential = await server.authority.issueLifecycle({ instanceId: 'a', state: 'Created' }, caller);
const { anchors } = await server.authority.anchors.list();
const client = await TrustClient.connect({ url: server.url, anchors });
const offline = new Verifier({ anchors, revocations: 'skip-revocation-check' });
const verdicts = [offline, client.verifier].map((verifier) =>
  verifier.verifyLifecycleCredential(canonicalize(credential)),
);
await client.close();
await server.close();

// @ts-expect-error The types have not decayed to `any`.
signer.publicKey.noSuchMember;

console.log(
  verdicts.map((verdict) => (verdict.valid ? verdict.state : verdict.reason)).join(),
  server.authority instanceof Authority,
  typeof shout,
);
