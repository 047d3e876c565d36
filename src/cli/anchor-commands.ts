import type { Command } from 'commander';
import type { SignatureAlgorithm } from '../crypto/algorithms.js';
import { formatTime } from '../encoding/time.js';
import type { Edition, PoliciesJson } from '../generated/types.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { ACTOR, withAuthority, withExistingAuthority } from './local-authority.js';
import {
  dataOption,
  duration,
  editionOption,
  jsonOption,
  readJsonArgument,
  repeated,
  signatureOption,
} from './options.js';
import { report } from './output.js';

interface Flags {
  readonly data: string;
  readonly json?: boolean;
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
  const command = (usage: string, description: string): Command =>
    anchor.command(usage).description(description).addOption(dataOption()).addOption(jsonOption());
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

  command('trust <file>', 'trust a foreign Trust Anchor')
    .option('--scope <pattern>', 'trust it only for these instance IDs (repeatable)', repeated)
    .action(async (file: string, { data, json, scope }: Flags & { scope?: string[] }) => {
      const body = readJsonArgument(file, DEFAULT_LIMITS);
      const trusted = await withExistingAuthority(data, (authority) =>
        authority.trustAnchor(body, scope, { actor: ACTOR }),
      );
      report(json, trusted, [`${trusted.AnchorID} is trusted`]);
    });

  command('distrust <id>', 'stop trusting an anchor; what an own anchor has issued is revoked').action(
    async (id: string, { data, json }: Flags) => {
      const result = await withExistingAuthority(data, (authority) =>
        authority.distrustAnchor(id, { actor: ACTOR }),
      );
      report(json, result, [`${id} is distrusted; credentials revoked: ${result.revoked.length}`]);
    },
  );
}

async function create(flags: CreateFlags, mustExist: boolean): Promise<void> {
  const { data, json, edition, algorithm, lifetime, policies, immediate, wait } = flags;
  // The authority checks the Policies against their schema.
  const choice = {
    algorithm,
    lifetime,
    policies:
      policies === undefined ? undefined : (readJsonArgument(policies, DEFAULT_LIMITS) as PoliciesJson),
  };
  const rotation = await withAuthority({ data, mustExist, firstAnchor: choice }, async (authority) => {
    if (!authority.isNew) return authority.rotate({ ...choice, immediate, wait }, { actor: ACTOR, edition });
    return {
      anchor: (await authority.anchors({ edition })).anchors[0],
      activatesAt: formatTime(authority.clock()),
    };
  });
  report(json, rotation, [`${rotation.anchor?.AnchorID} signs from ${rotation.activatesAt}`]);
}

async function list({ data, json, edition }: Flags): Promise<void> {
  const { readAnchor } = await import('../objects/anchor.js');
  const [all, own] = await withExistingAuthority(data, (authority) =>
    Promise.all([authority.anchors({ edition }), authority.anchors({ ownOnly: true })]),
  );
  const lines = all.anchors.map(readAnchor).map(({ id, publicKey, notAfter }, index) => {
    const role = index === 0 ? 'active ' : index < own.anchors.length ? 'own    ' : 'foreign';
    return `${role}  ${id}  ${publicKey.algorithm}  until ${formatTime(notAfter)}`;
  });
  report(json, all, lines);
}
