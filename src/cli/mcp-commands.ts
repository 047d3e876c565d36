import type { Command } from 'commander';
import { addPolicyOptions, addTermsOptions } from './bundle-terms.js';
import { addLimitOptions } from './limit-options.js';
import { addLocationOptions, dataCommand } from './local-authority.js';
import { once } from './values.js';

type Actions = typeof import('./mcp.js');

/** `ptf mcp`, and the commands of `ptf bundle` that work on the data folder. */
export function addMcpCommands(program: Command, bundle: Command): void {
  const run =
    (name: keyof Actions) =>
    async (...args: unknown[]): Promise<void> =>
      Reflect.apply((await import('./mcp.js'))[name], undefined, args);

  addTermsOptions(dataCommand(bundle, 'add <file>', 'admit a .mcpb, or a remote of a server.json'))
    .option('--listing <file>', "a server.json that must state the bundle's hash", once)
    .action(run('add'));
  addTermsOptions(dataCommand(bundle, 'configure <name>', "change a bundle's terms"))
    .option('--repin', 'accept the tools that it lists now, and lift a suspension')
    .option('--reset', 'forget its earlier terms')
    .action(run('configure'));
  dataCommand(bundle, 'list', 'list the bundles and remotes').action(run('list'));
  dataCommand(bundle, 'show <name>', "show a bundle's pinned tools; with --json, its report too").action(
    run('show'),
  );
  dataCommand(bundle, 'aim <name>', 'print the AIM Metadata by which a workflow uses a bundle').action(
    run('aim'),
  );
  dataCommand(bundle, 'revoke <name>', 'stop a bundle for good, and delete its settings').action(
    run('revoke'),
  );
  addPolicyOptions(dataCommand(bundle, 'policy', 'show what bundles must meet; with options, replace it'))
    .option('--reset', 'go back to the default')
    .action(run('policy'));

  const mcp = program
    .command('mcp <bundle>')
    .description('serve a .mcpb, or an admitted bundle, to an MCP client on standard input and output')
    .action(run('serve'));
  addLimitOptions(addTermsOptions(addLocationOptions(mcp)), 'message-bytes');
}
