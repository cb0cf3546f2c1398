import type { NatsConnection } from '@nats-io/transport-node';
import type { ClusterSettings } from '../../manifest/types.ts';
import type { Client } from '../client.ts';
import type { Providers } from '../protocol.ts';
import type { Server } from '../server.ts';
import type { Channel } from './channel.ts';
import { GroupLink } from './group-link.ts';
import { Line } from './line.ts';
import { Member } from './member.ts';

const TICK = 200;

/** Where one thread stands in a cluster. */
export interface Seat {
  settings: ClusterSettings;
  prefix: string;
  address: string;
}

/** One thread's own connection to NATS, so that no call to or from another machine passes through the supervisor. */
export class Station {
  readonly #seat: Seat;
  readonly #server: Server;
  readonly #line: Line;
  readonly #links = new Map<string, GroupLink>();
  readonly #timer = setInterval(() => this.#tick(), TICK).unref();
  #connection: NatsConnection | undefined;
  #services: string[] = [];
  #member: Member | undefined;
  /** Numbers the subjects of this thread, so that none is used on two connections. */
  #lastSubject = 0;

  constructor(seat: Seat, server: Server) {
    this.#seat = seat;
    this.#server = server;
    this.#line = new Line(seat.settings, seat.prefix, seat.address, {
      up: (connection) => {
        this.#connection = connection;
        for (const link of this.#links.values()) this.#connect(link);
        this.serve(this.#services);
      },
      down: () => {
        for (const link of this.#links.values()) link.disconnect();
        for (const channel of this.#channels()) channel.drop();
        this.#connection = this.#member = undefined;
      },
    });
  }

  /** Sends a client's calls to these instances from now on. */
  route(client: Client, providers: Providers): void {
    let link = this.#links.get(client.service);
    if (link === undefined) {
      link = new GroupLink(this.#seat.prefix, client.service);
      this.#links.set(client.service, link);
      client.connect(link, () => {});
      this.#connect(link);
    }
    link.setProviders(providers);
  }

  /** Joins the services' queue groups. */
  serve(services: string[]): void {
    this.#services = services;
    if (this.#connection === undefined || services.length === 0) return;
    const newSubject = (): string => this.#newSubject();
    this.#member = new Member(this.#connection, this.#server, { ...this.#seat, newSubject }, services);
  }

  /** A machine has fallen silent, and the server has yet to notice. */
  lose(machine: string): void {
    for (const channel of this.#channels()) if (channel.machine === machine) channel.drop();
  }

  async leave(): Promise<void> {
    this.#services = [];
    await this.#member?.leave();
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#services = [];
    await Promise.all([...this.#links.values(), ...(this.#member?.channels ?? [])].map((link) => link.close()));
    this.#links.clear();
    await this.#line.close();
  }

  #newSubject(): string {
    return `${this.#seat.address}.${++this.#lastSubject}`;
  }

  #connect(link: GroupLink): void {
    if (this.#connection?.isClosed() === false) link.connect(this.#connection, this.#newSubject());
  }

  #channels(): Channel[] {
    return [this.#member, ...this.#links.values()].flatMap((holder) => [...(holder?.channels ?? [])]);
  }

  #tick(): void {
    this.#member?.tick();
    for (const link of this.#links.values()) link.tick();
  }
}
