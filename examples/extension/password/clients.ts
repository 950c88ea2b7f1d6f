import { Database, type CommandSet } from 'enrollgate';
import { Column, Entity, PrimaryColumn, type MigrationInterface, type QueryRunner } from 'typeorm';

/** An address that has got a certificate over this protocol, with its latest one. */
@Entity('password_clients')
export class ClientRow {
  @PrimaryColumn('text') peer!: string;
  @Column('text') lastSerial!: string;
}

export class PasswordClients1797700000000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query('CREATE TABLE password_clients (peer text PRIMARY KEY, last_serial text NOT NULL)');
  }

  async down(runner: QueryRunner): Promise<void> {
    await runner.query('DROP TABLE password_clients');
  }
}

export const listClients: CommandSet = (cli) => {
  cli.program
    .command('password-clients')
    .description('list the addresses that still use the password protocol')
    .action(() =>
      cli.run(async (gateway) => {
        const rows = await gateway.get(Database).manager.find(ClientRow, { order: { peer: 'ASC' } });
        return {
          value: rows,
          text: () => rows.map(({ peer, lastSerial }) => `${peer} ${lastSerial}`).join('\n'),
        };
      }),
    );
};
