import type { Command } from 'commander';
import type { BundleCheckFlags } from './bundle-check.js';
import { addExamples } from './help.js';
import { addLimitOptions } from './limit-options.js';
import { addMcpCommands } from './mcp-commands.js';
import { jsonOption } from './options.js';
import { addArchiveOptions } from './store-options.js';
import { once, repeated } from './values.js';

export function addBundleCommands(program: Command): void {
  const bundle = program.command('bundle').description('work with MCP Bundles');
  const check = bundle
    .command('check <file>')
    .description('check a .mcpb, a folder, a manifest or a server.json, without running anything')
    .option('--trust <file>', 'certificates in PEM: of signers, or of their CAs (repeatable)', repeated)
    .option('--listing <file>', "a server.json that must state the bundle's hash", once)
    .option('--registry-rules', "hold the server.json to the official registry's rules too")
    .addOption(jsonOption())
    .action(async (file: string, flags: BundleCheckFlags) =>
      (await import('./bundle-check.js')).checkBundleFile(file, flags),
    );
  addLimitOptions(addArchiveOptions(check), 'object-bytes');
  addMcpCommands(program, bundle);
  addExamples(program, [
    'ptf bundle check echo.mcpb --trust acme.pem',
    'ptf bundle add echo.mcpb --trust acme.pem',
    'ptf bundle add search.mcpb --allow-unsigned --grant network=outbound --secret api_key=key.txt',
    'ptf bundle configure echo --repin',
    'ptf bundle list',
    'ptf bundle show echo',
    'ptf bundle aim echo > echo.json',
    'ptf bundle revoke echo',
    'ptf bundle policy --trust acme.pem --min-level 2',
    'ptf mcp echo.mcpb --trust acme.pem',
    'ptf mcp echo',
  ]);
}
