// What the manual's examples assume. Every js and sh block of every page is run, unless a note here says otherwise.
//
// A note's key is a piece of its block. It may have:
//   given   sets up what the block assumes, and may return a preamble for it
//   swap    gives addresses and paths to replace, so that the test stays on loopback and in its folder
//   after   code that follows the block, to show what it did
//   prints  what the output must match, where the page does not show it
//   serves  the block starts a service, and does not end
//   inside  runs the block in a module, in place of a process of its own
//   runBy   the other test that runs it
//   notRun  why no test does
import { randomBytes } from 'node:crypto';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { loadWorkflow } from '../../src/controller/index.js';
import { HOUR } from '../../src/encoding/time.js';
import { createTrustAnchor, importSigner } from '../../src/index.js';
import { openStage } from '../aim/puppet.js';
import { ADMIN } from '../support/authority.js';
import { newSigner, signBundle, smallBundle } from '../support/bundles.js';
import { issueCertificate, issueClientCertificate, issueServerCertificate } from '../support/certificates.js';
import { codeBlocks } from '../support/docs.js';
import { EXAMPLE } from '../support/index.js';
import { eventually, heldAnchor, liveService, party, subscribe } from '../support/live.js';
import { twoControllers } from '../support/peers.js';
import { feed, RELAY, startWorkflow, writeWorkflow } from '../support/workflows.js';

/** A preamble that declares these values. */
const constants = (values) => `const { ${Object.keys(values)} } = ${JSON.stringify(values)};`;
const publicPem = ({ signer }) =>
  `-----BEGIN PUBLIC KEY-----\n${Buffer.from(signer.publicKey.spki).toString('base64')}\n-----END PUBLIC KEY-----\n`;

async function joinToken({ service }) {
  const terms = { idPattern: 'fleet/*', instanceType: 'AIMInstance', mayRun: true };
  return (await service.authority.tokens.createJoinToken(terms, ADMIN)).token;
}

async function saveAnchors({ save, service }) {
  save('anchors.json', await service.authority.anchors.list());
}

async function trustMaterial({ service: { authority } }) {
  const anchorsText = JSON.stringify(await authority.anchors.list());
  return constants({ anchorsText, listText: await authority.revocations.list() });
}

/** The block is a module's file. It gets these values, and its outputs are what it prints. */
const asModule = (ports, values) => async (code) => {
  const lines = [
    ...Object.keys(ports.inputs).map((port) => `.${port} > A.${port}`),
    ...Object.keys(ports.outputs).map((port) => `A.${port} > .${port}`),
  ];
  const { run } = await startWorkflow({ ...ports, modules: { A: { ...ports, code } }, lines });
  return feed(run, values);
};

/** A running module. `ask` evaluates a function in it. */
const puppet = async () => (await openStage()).start({ modules: { A: {} } });

const CLI = { runBy: 'test/docs/cli.test.js' };
const DEPLOYMENT = { runBy: 'test/system/deployment.test.js' };
const README = { runBy: 'test/docs/readme.test.js' };
const SYSTEM = { runBy: 'test/system/manual.test.js' };
const EXAMPLE_WORKFLOW = `
  const { Authority, Controller, loadWorkflow } = await import('mpai-ptf/controller');
  const authority = await Authority.open({ data: null });
  const workflow = loadWorkflow('docs/examples/redact');`;

export const EXAMPLES = {
  'README.md': { notes: { 'npm start': README, 'ptf verify': README, 'ptf demo': README } },
  'docs/cli.md': { notes: Object.fromEntries(codeBlocks('docs/cli.md', 'sh').map((code) => [code, CLI])) },
  'docs/maas.md': { notes: { 'call $AIFU/Workflows': README } },
  'docs/bundles.md': { notes: { '--remote': SYSTEM } },
  'docs/examples/shout/README.md': { notes: { 'ptf run': SYSTEM } },
  'docs/examples/remember/README.md': {
    notes: {
      'mcpb pack': { notRun: 'it installs from the npm registry' },
      'bundle add': { runBy: 'test/system/bundle-real-servers.test.js' },
    },
  },
  'docs/deployment.md': {
    notes: {
      useradd: { notRun: 'it needs root, and changes the machine' },
      umask: DEPLOYMENT,
      readyz: DEPLOYMENT,
      'set -a': DEPLOYMENT,
      'audit head': DEPLOYMENT,
      '--final': DEPLOYMENT,
    },
  },
  'docs/installing.md': {
    notes: {
      'npm approve-scripts': { notRun: 'it needs npm 11, and Node 20 comes with npm 10' },
      'npm rebuild': { notRun: 'it compiles SQLite, which takes minutes' },
    },
  },
  'docs/performance.md': { notes: { 'npm run bench': { notRun: 'it takes minutes' } } },
  'docs/replicas.md': { notes: { PTF_DATABASE: SYSTEM } },

  'docs/guides/operator.md': { service: false, notes: { 'ptf serve': { serves: true } } },
  'docs/guides/application.md': { service: false, notes: { 'ptf serve': { serves: true } } },
  'docs/guides/controller-author.md': { service: false },
  'docs/guides/module-author.md': { service: false },

  'docs/access.md': {
    notes: {
      'token create controller': { prints: /^ptf_\S+\n$/ },
      '--tls-cert': {
        given({ save }) {
          const ca = issueCertificate({ ca: true });
          const { pem, keyPem } = issueServerCertificate(ca);
          for (const [name, content] of Object.entries({ chain: pem, key: keyPem, clients: ca.pem }))
            save(`${name}.pem`, content);
        },
        swap: () => ({ '0.0.0.0': '127.0.0.1' }),
        serves: true,
        prints: /^https:/,
      },
      'ptf passphrase': {
        given: () => `NEW='a long passphrase'`,
        after: 'ls ptf-data',
        prints: /^(?!.*^master\.key$).*ptf\.sqlite/ms,
      },
    },
  },

  'docs/anchors.md': {
    notes: {
      '--policies': {
        given: ({ save }) => save('policies.json', { MaxCredentialLifetime: 'P1D' }),
        prints: / signs from /,
      },
      'key generate': { given: () => `export PTF_KEY_PASSPHRASE='a long passphrase'` },
      'anchor vouch': {
        given: async ({ service }) =>
          `export PTF_KEY_PASSPHRASE='a long passphrase'; STOLEN=${(await service.anchor()).AnchorID}`,
        prints: /the recovery is published/,
      },
      'anchor trust': {
        async given(reader) {
          reader.partner = await liveService({ clock: Date.now });
          reader.save('partner.json', await reader.partner.anchor());
          reader.save('partner-recovery.pub', publicPem(party('recovery')));
        },
        swap: ({ partner }) => ({ 'https://partner.example': partner.url }),
        prints: /is trusted/,
      },
      establishTrustOverTls: {
        async given() {
          const pair = ({ pem, keyPem }) => ({ cert: pem, key: keyPem });
          const tls = { ...pair(issueServerCertificate()), askForCertificate: true };
          const { url, anchor, authority } = await liveService({ clock: Date.now, tls });
          const { keyPem } = issueCertificate();
          const { publicKey } = importSigner(keyPem);
          const validity = { notBefore: Date.now(), notAfter: Date.now() + HOUR };
          await authority.anchors.trust(
            createTrustAnchor({ id: 'caller', publicKey, ...validity }),
            {},
            ADMIN,
          );
          return `${constants({ url, anchor: await anchor(), keyPem, ...pair(issueClientCertificate()) })}
            const self = { id: 'caller', signer: (await import('mpai-ptf')).importSigner(keyPem) };
            const verifier = new (await import('mpai-ptf/verify')).Verifier({ anchors: [anchor], revocations: [] });`;
        },
        after: 'console.log(anchorId === anchor.AnchorID, certificate);',
        prints: /^true [0-9A-F]{64}\n$/,
      },
    },
  },

  'docs/api.md': {
    notes: {
      createTrustRequest: {
        given: async (reader) => `
          ${constants({ url: reader.url, anchor: await reader.service.anchor(), tokens: [await joinToken(reader), await joinToken(reader)] })}
          const { generateSigner } = await import('mpai-ptf');
          const client = await (await import('mpai-ptf/client')).TrustClient.connect({ url, anchors: [anchor] });
          const { verifier } = client;
          const [self, peer] = ['fleet/1', 'fleet/2'].map((id) => ({ id, signer: generateSigner() }));
          await client.enrol(self, { token: tokens[0] });
          await (await client.enrol(peer, { token: tokens[1] })).moveTo('Running');`,
        after: 'console.log(verdict.payload.instanceId); await client.close();',
        prints: /^fleet\/2\n$/,
      },
    },
  },

  'docs/audit.md': {
    notes: {
      'audit list': {
        async given({ service }) {
          await service.issue('fleet/1');
          await service.issue('fleet/1', 'Destroyed').catch(() => {});
        },
        prints: /^.*fleet\/1.*ForbiddenTransition.*\n$/,
      },
      'audit head': { given: saveAnchors, prints: /intact/ },
    },
  },

  'docs/backup.md': {
    notes: {
      'ptf backup': {
        given: () => `export PTF_BACKUP_PASSPHRASE='a long passphrase'`,
        after: 'ls restored',
        prints: /revoked.*ptf\.sqlite/s,
      },
    },
  },

  'docs/basic-api.md': {
    service: false,
    notes: {
      defineProcess: {
        inside: asModule(
          { inputs: { Left: 'string', Right: 'string' }, outputs: { Out: 'string' } },
          { Left: ['a'], Right: ['a'] },
        ),
        prints: '{"Out":["a","a"]}',
      },
    },
  },

  'docs/bundle-check.md': {
    service: false,
    notes: {
      'bundle check': {
        async given({ save }) {
          const signer = newSigner();
          save('echo.mcpb', await signBundle(smallBundle(), signer));
          save('acme.pem', signer.pem);
        },
        prints: /signature: valid, by "Acme Tools"/,
      },
    },
  },

  'docs/client.md': {
    notes: {
      'TrustClient.connect': {
        given: async (reader) => `
          ${constants({ url: reader.url, anchor: await reader.service.anchor(), joinToken: await joinToken(reader) })}
          const recoveryKey = generateSigner().publicKey;
          const [challenge, audience] = ['a fresh challenge', 'my-controller'];`,
        after: 'console.log(verdict.valid, verdict.state);',
        prints: /^true Running\n$/,
      },
    },
  },

  'docs/conformance-cases.md': { service: false },

  'docs/console.md': {
    notes: { 'ptf console': { prints: /^https:\/\/trust\.example\.com\S+#\S+\n$/ } },
  },

  'docs/enrolment.md': {
    notes: {
      createPossessionProof: {
        given: async (reader) => constants({ url: reader.url, joinToken: await joinToken(reader) }),
        after: 'console.log(instanceCredential.Subject.InstanceID, lifecycleCredential.LifecycleState);',
        prints: /^fleet\/worker-1 Created\n$/,
      },
      'enrolment-rule set': { prints: /^ptf_psk_/ },
      isTicketFor: {
        async inside(code) {
          const isTicketFor = 'const isTicketFor = (value, ...parts) => value === parts.join();';
          const plugin = await import(`data:text/javascript,${encodeURIComponent(isTicketFor + code)}`);
          const enrolmentPlugins = { tickets: plugin.default };
          const service = await liveService({ clock: Date.now, enrolmentPlugins });
          const rule = { type: 'custom', plugin: 'tickets', idPattern: '*', instanceType: 'AIMInstance' };
          await service.authority.enrolmentRules.set('rule', rule, ADMIN);
          const { client } = await subscribe(service);
          const self = party('a');
          const enrol = (custom) => client.enrol(self, { rule: 'rule', custom });
          return [
            await enrol(() => 'no ticket').catch(({ code }) => code),
            (await enrol((challenge) => [self.id, self.signer.publicKey.fingerprint, challenge].join())).self
              .id,
          ];
        },
        prints: '["Unauthorized","a"]',
      },
    },
  },

  'docs/policy.md': {
    notes: {
      'policy set': {
        given({ save }) {
          const [profile, binding] = codeBlocks('docs/policy.md', 'json');
          save('profile.json', profile);
          save('binding.json', binding);
        },
        prints: /approved-code.*datasets/s,
      },
      Custodian: { after: 'console.log(data.rows);', prints: '[ 1, 2, 3 ]' },
    },
  },

  'docs/remote.md': {
    service: false,
    notes: {
      '--link-listen': { runBy: 'test/system/remote.test.js' },
      'host.listen': {
        given: () => EXAMPLE_WORKFLOW,
        swap: () => ({ ':7471': ':0' }),
        after: `
          await run.write('Text', 'info@example.com');
          console.log(await run.read('Redacted'));
          for (const part of [home, host, authority]) await part.close();`,
        prints: /^\[EMAIL\]\n$/,
      },
      'external.list': {
        async inside(code) {
          const REMOTE = { RecordType: 'string', IsRemote: true };
          const workflowWith = (Agent) => {
            const modules = {
              Agent: { code: Agent },
              Sink: { inputs: { In: REMOTE }, outputs: { Out: 'string' }, code: RELAY },
              Source: {
                outputs: { Out: REMOTE },
                members: { Period: 50 },
                code: () => ({ Out: 'news' }),
              },
            };
            const written = writeWorkflow({ modules, lines: [] });
            return { ...written, workflow: loadWorkflow(written.folder) };
          };
          const [ours, theirs] = [`console.log = note;\n${code}`, () => {}].map(workflowWith);
          const { near, far } = await twoControllers();
          for (const side of [near, far]) await side.bind('Top/Agent/*', 'Operation', 'JoinExternal');
          await far.start(theirs.workflow);
          await near.start(ours.workflow);
          const heard = () => [...theirs.notes('Sink'), ...ours.notes('Agent')];
          await eventually(() => heard().length).toBe(2);
          return heard();
        },
        prints: '["hello","news"]',
      },
    },
  },

  'docs/security-api.md': {
    service: false,
    notes: {
      'keys.generate': {
        async inside(code, reader) {
          reader.module = await puppet();
          return reader.module.ask('A', `async ({ api, text }) => { ${code} return text(plaintext); }`);
        },
        prints: '"hello"',
      },
      checkAttestationToken: {
        async given({ module: { run, ask } }) {
          const nonce = [...randomBytes(32)];
          const attest = async ({ api }, bytes) => [
            ...(await (await api.security()).attestation.token(Buffer.from(bytes))),
          ];
          return `${constants({ runKey: await run.runKey(), arrays: [await ask('A', attest, nonce), nonce] })}
            const [token, challenge] = arrays.map((bytes) => Buffer.from(bytes));`;
        },
        after: 'console.log(party, evidence);',
        prints: /^Top\/A\/.*AIF-EVID-CODE-HASH/,
      },
      MessageParser: { after: 'console.log(Buffer.from(label).toString());', prints: /^speech\n$/ },
      DriftMonitor: { after: 'console.log(index > 0.25);', prints: /^true\n$/ },
    },
  },

  'docs/settings.md': {
    service: false,
    notes: {
      '--settings': {
        given({ save, cwd }) {
          save('etc/settings.json', codeBlocks('docs/settings.md', 'json')[0]);
          cpSync(EXAMPLE, join(cwd, 'etc/workflows/redact'), { recursive: true });
        },
        swap: () => ({ '/etc/ptf/': 'etc/' }),
        serves: true,
      },
      'token list': { swap: () => ({ '/etc/ptf/': 'etc/' }) },
    },
  },

  'docs/verifying.md': {
    notes: {
      askInstance: {
        async given(reader) {
          return `${await trustMaterial(reader)}
            ${constants({ url: reader.url, token: await joinToken(reader) })}
            const self = { id: 'fleet/1', signer: (await import('mpai-ptf')).generateSigner() };
            const { TrustClient } = await import('mpai-ptf/client');
            const client = await TrustClient.connect({ url, anchors: [anchorsText] });
            const holder = await client.enrol(self, { token });
            await holder.moveTo('Running');
            await client.close();
            const [askInstance, admit] = [(expected) => holder.present(expected), console.log];`;
        },
        prints: /^fleet\/1 /,
      },
      'AsyncVerifier.create': {
        given: async (reader) =>
          (await trustMaterial(reader)) +
          constants({ credentialText: JSON.stringify(await reader.service.issue('a')) }),
        after: 'console.log(verdict.valid);',
        prints: /^true\n$/,
      },
    },
  },

  'docs/store.md': { notes: { 'ptf pack': { prints: /redact@1\.0\.0.*acme/s } } },

  'docs/transports.md': {
    notes: {
      '--link-listen': {
        async given({ service }) {
          const partner = heldAnchor('urn:example:partner', Date.now);
          await service.authority.anchors.trust(partner.json, {}, ADMIN);
          return `ANCHOR_OF_A=${partner.id}`;
        },
        swap: () => ({ '10.0.0.2:7471': '127.0.0.1:0' }),
        serves: true,
      },
    },
  },

  'docs/workflows.md': {
    service: false,
    notes: {
      defineProcess: {
        inside: asModule({ inputs: { Text: 'string' }, outputs: { Count: 'uint32' } }, { Text: ['a', 'b'] }),
        prints: '{"Count":[2]}',
      },
      'new Controller': { prints: /^Write to \[EMAIL\]\.\n$/ },
    },
  },
};
