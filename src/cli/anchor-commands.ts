import type { Command } from 'commander';
import type { SignatureAlgorithm } from '../crypto/algorithms.js';
import { isObject, parseJson } from '../encoding/json.js';
import { formatTime } from '../encoding/time.js';
import { within } from '../errors.js';
import type { Edition, PoliciesJson } from '../generated/types.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { addExamples } from './help.js';
import { readArgument, readJsonArgument, readTextArgument } from './input.js';
import {
  CALLER,
  type DataFlags,
  dataCommand,
  withAuthority,
  withExistingAuthority,
} from './local-authority.js';
import { editionOption, jsonOption, signatureOption } from './options.js';
import { report, sayJson, warn } from './output.js';
import { duration, repeated } from './values.js';

interface Flags extends DataFlags {
  readonly edition?: Edition;
}

interface CreateFlags extends Flags {
  readonly algorithm?: SignatureAlgorithm;
  readonly lifetime?: string;
  readonly policies?: string;
  readonly immediate?: boolean;
  readonly wait?: string;
}

export function addAnchorCommands(program: Command): void {
  const anchor = program.command('anchor').description('create, list, trust and distrust Trust Anchors');
  const command = (usage: string, description: string): Command => dataCommand(anchor, usage, description);
  const creating = (name: string, description: string, mustExist: boolean): Command =>
    command(name, description)
      .addOption(signatureOption())
      .option('--lifetime <duration>', 'how long it is valid (default: 365d)', duration)
      .option('--policies <file>', 'a JSON file with its Policies')
      .option('--wait <duration>', 'how long verifiers get to learn of a successor (default: 1h)', duration)
      .option('--immediate', 'sign with the successor at once')
      .addOption(editionOption())
      .action((flags: CreateFlags) => create(flags, mustExist));

  creating(
    'create',
    'create the first anchor of a new data folder, or else the successor of the active one',
    false,
  );
  creating('rotate', 'create the successor of the active anchor', true);

  command('list', 'list the trusted anchors, the active signer first')
    .addOption(editionOption())
    .action(list);

  command('trust <file>', 'trust a foreign Trust Anchor, or a certificate as one')
    .option('--scope <pattern>', 'trust it only for these instance IDs (repeatable)', repeated)
    .option('--revocations <url>', 'follow its revocation list, and with it its rotations')
    .option('--recovery-key <file>', "the public half of the partner's recovery key")
    .action(trust);

  command('distrust <id>', 'stop trusting a partner, or an own anchor that has been succeeded').action(
    async (id: string, { data, database, json }: Flags) => {
      const result = await withExistingAuthority({ data, database }, ({ anchors }) =>
        anchors.distrust(id, CALLER),
      );
      report(json, result, [`${id} is distrusted; credentials revoked: ${result.revoked.length}`]);
    },
  );

  anchor
    .command('vouch <file>')
    .description('offline: sign, with the recovery key, what "ptf revoke --anchor ID --json" printed')
    .requiredOption('--key <file>', 'the private recovery key; PTF_KEY_PASSPHRASE opens an encrypted one')
    .addOption(jsonOption())
    .action(vouch);

  command('recover <file>', 'publish what "ptf anchor vouch" printed').action(
    async (file: string, { data, database, json }: Flags) => {
      const recovery = readJsonArgument(file, DEFAULT_LIMITS);
      await withExistingAuthority({ data, database }, ({ anchors }) => anchors.recover(recovery, CALLER));
      report(json, {}, ['the recovery is published']);
    },
  );
  addExamples(program, [
    'ptf anchor create --algorithm ed25519 --lifetime 90d',
    'ptf anchor rotate --wait 24h',
    'ptf anchor list',
    'ptf anchor list --json > anchors.json',
    "ptf anchor trust partner.json --scope 'partner/*'",
    'ptf anchor distrust "$ANCHOR_ID"',
    'ptf anchor vouch request.json --key recovery.key > recovery.json',
    'ptf anchor recover recovery.json',
  ]);
}

async function trust(
  file: string,
  flags: Flags & { scope?: string[]; revocations?: string; recoveryKey?: string },
): Promise<void> {
  const { readAnchorInput } = await import('../authority/foreign-anchors.js');
  const { data, database, json, scope, revocations, recoveryKey } = flags;
  const input = within(file, () => {
    const bytes = readArgument(file, DEFAULT_LIMITS.objectBytes);
    return readAnchorInput(bytes, () => parseJson(bytes));
  });
  const terms = {
    scope,
    revocations,
    recoveryKey: recoveryKey === undefined ? undefined : readTextArgument(recoveryKey),
  };
  const trusted = await withExistingAuthority({ data, database }, ({ anchors }) =>
    anchors.trust(input, terms, CALLER),
  );
  report(json, trusted, [`${trusted.AnchorID} is trusted`]);
}

async function vouch(file: string, { key }: { key: string }): Promise<void> {
  const [{ readPrivateKey }, { createRecovery }, { readAnchor }] = await Promise.all([
    import('./key-files.js'),
    import('../objects/recovery.js'),
    import('../objects/anchor.js'),
  ]);
  const { signer } = await readPrivateKey({ key });
  const given = readJsonArgument(file, DEFAULT_LIMITS);
  const recovery = createRecovery(signer, isObject(given) ? (given.recoveryRequest ?? given) : given);
  const { id, publicKey } = readAnchor(recovery.Successor);
  warn(`This vouches for ${id}, whose key has the fingerprint ${publicKey.fingerprint}.`);
  sayJson(recovery);
}

async function create(flags: CreateFlags, mustExist: boolean): Promise<void> {
  const { data, database, json, edition, algorithm, lifetime, policies, immediate, wait } = flags;
  // The authority checks the Policies against their schema.
  const choice = {
    algorithm,
    lifetime,
    policies:
      policies === undefined ? undefined : (readJsonArgument(policies, DEFAULT_LIMITS) as PoliciesJson),
  };
  const rotation = await withAuthority(
    { data, database, mustExist, firstAnchor: choice },
    async (authority) => {
      if (!authority.isNew)
        return authority.anchors.rotate({ ...choice, immediate, wait }, { ...CALLER, edition });
      return {
        anchor: (await authority.anchors.list({ edition })).anchors[0],
        activatesAt: formatTime(authority.clock()),
      };
    },
  );
  report(json, rotation, [`${rotation.anchor?.AnchorID} signs from ${rotation.activatesAt}`]);
}

async function list({ data, database, json, edition }: Flags): Promise<void> {
  const { readAnchor } = await import('../objects/anchor.js');
  const [all, own] = await withExistingAuthority({ data, database }, (authority) =>
    Promise.all([authority.anchors.list({ edition }), authority.anchors.list({ ownOnly: true })]),
  );
  const lines = all.anchors.map(readAnchor).map(({ id, publicKey, notAfter }, index) => {
    const role = index === 0 ? 'active ' : index < own.anchors.length ? 'own    ' : 'foreign';
    return `${role}  ${id}  ${publicKey.algorithm}  until ${formatTime(notAfter)}`;
  });
  report(json, all, lines);
}
