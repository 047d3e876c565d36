import { type Command, Option } from 'commander';
import { TrustError } from '../errors.js';
import type { Edition, InstanceType, LifecycleState } from '../generated/types.js';
import { DEFAULT_LIMITS } from '../limits.js';
import { ACTOR, withExistingAuthority } from './local-authority.js';
import {
  dataOption,
  duration,
  editionOption,
  jsonOption,
  oneOf,
  readJsonArgument,
  repeated,
} from './options.js';
import { report, sayJson, warn } from './output.js';

const STATES: readonly LifecycleState[] = [
  'Created',
  'Configured',
  'Running',
  'Suspended',
  'Terminated',
  'Destroyed',
];

interface Flags {
  readonly data: string;
  readonly json?: boolean;
  readonly edition?: Edition;
  readonly lifetime?: string;
}

interface GrantFlags extends Flags {
  readonly type: InstanceType;
  readonly specification?: string;
  readonly mayRun?: boolean;
  readonly role?: string[];
}

export function addCredentialCommands(program: Command): void {
  const command = (usage: string, description: string): Command =>
    program.command(usage).description(description).addOption(dataOption()).addOption(jsonOption());
  const granting = (usage: string, description: string): Command =>
    command(usage, description)
      .addOption(
        new Option('--type <type>', 'AIMInstance or ProcessInstance')
          .default('AIMInstance')
          .argParser(oneOf(['AIMInstance', 'ProcessInstance'])),
      )
      .option('--specification <id>', 'what the instance implements')
      .option('--may-run', 'let the instance make itself Running');

  granting('join-token <id-pattern>', 'print a token that enrols one new instance')
    .option('--role <role>', 'a role that its CII may claim (repeatable)', repeated)
    .option('--lifetime <duration>', 'how long the token is good for (default: 1h)', duration)
    .action(
      async (idPattern: string, { data, json, type, specification, mayRun, role, lifetime }: GrantFlags) => {
        const terms = { idPattern, instanceType: type, specification, mayRun, roles: role, lifetime };
        const token = await withExistingAuthority(data, (authority) =>
          authority.createJoinToken(terms, { actor: ACTOR }),
        );
        report(json, token, [token.token]);
        if (!json) warn(`The token works once, until ${token.expiresAt}.`);
      },
    );

  granting('enrol <cii-file>', 'enrol the instance that a CII names, and print its credentials')
    .option('--lifetime <duration>', 'how long the Instance Credential is valid (default: 24h)', duration)
    .addOption(editionOption())
    .action(async (file: string, { data, edition, type, specification, mayRun, lifetime }: GrantFlags) => {
      const { readIdentity } = await import('../objects/identity.js');
      const { id, json: cii } = readIdentity(readJsonArgument(file, DEFAULT_LIMITS));
      const request = { instanceId: id, instanceType: type, cii, specification, mayRun, lifetime };
      sayJson(
        await withExistingAuthority(data, (authority) => authority.enrol(request, { actor: ACTOR, edition })),
      );
    });

  command('issue', 'issue a Process Lifecycle Credential, and print it')
    .argument('<instance-id>')
    .argument('<state>', STATES.join(', '), oneOf(STATES))
    .option('--lifetime <duration>', 'how long it is valid (default: 1h)', duration)
    .option('--evidence <file>', 'a JSON file with an array of Evidence items')
    .addOption(editionOption())
    .action(
      async (
        instanceId: string,
        state: LifecycleState,
        { data, edition, lifetime, evidence }: Flags & { evidence?: string },
      ) => {
        const request = {
          instanceId,
          state,
          lifetime,
          evidence: evidence === undefined ? undefined : readJsonArgument(evidence, DEFAULT_LIMITS),
        };
        sayJson(
          await withExistingAuthority(data, (authority) =>
            authority.issueLifecycle(request, { actor: ACTOR, edition }),
          ),
        );
      },
    );

  command('revoke', 'revoke a credential, or an instance with all that it holds')
    .addOption(new Option('--credential <id>', 'the ID of a credential').conflicts('instance'))
    .option('--instance <id>', 'the ID of an instance, which can never be used again')
    .action(
      async ({ data, json, credential, instance }: Flags & { credential?: string; instance?: string }) => {
        if ((credential ?? instance) === undefined)
          throw new TrustError('InvalidSetting', 'say what to revoke, with --credential ID or --instance ID');
        const request = credential === undefined ? { instanceId: instance } : { credentialId: credential };
        const result = await withExistingAuthority(data, (authority) =>
          authority.revoke(request, { actor: ACTOR }),
        );
        report(json, result, [
          `${credential ?? instance} is revoked; credentials withdrawn: ${result.revoked.length}`,
        ]);
      },
    );
}
