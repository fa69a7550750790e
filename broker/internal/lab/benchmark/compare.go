package main

import (
	"context"
	"slices"
)

func (b *bench) compare(ctx context.Context) error {
	systems, err := b.gatewaySystems(ctx)
	if err != nil {
		return err
	}
	peers, err := b.peerSystems(ctx)
	if err != nil {
		return err
	}
	if err := b.alternate(ctx, append(systems, peers...)); err != nil {
		return err
	}
	b.report.compareSystems()
	return b.write("compare.svg", chart(b.report))
}

// gatewaySystems starts the direct path on each database, and the other entrances on PostgreSQL. Each of the baseline's
// systems comes right after this build's, so that both meet the machine in the same state.
func (b *bench) gatewaySystems(ctx context.Context) (systems []system, err error) {
	for _, engine := range b.engines() {
		g, err := b.startGateway(ctx, engine, engine, nil)
		if err != nil {
			return nil, err
		}
		builds := []*gateway{g}
		if engine == onPostgres && b.baseline != "" {
			other, err := b.startBinary(ctx, b.baseline, baseline, engine, nil)
			if err != nil {
				return nil, err
			}
			builds = append(builds, other)
		}
		for _, build := range builds {
			systems = append(systems, build.system(b.levels))
		}
		for _, build := range builds {
			systems = append(systems, build.refreshes(128))
		}
		if engine == onPostgres && slices.Contains(b.systems, otherEntrances) {
			others, err := b.entranceSystems(ctx, builds)
			if err != nil {
				return nil, err
			}
			systems = append(systems, others...)
		}
	}
	return systems, nil
}

// entranceSystems opens each entrance of this build. Of the baseline's it opens only the stock frontend with ES256.
func (b *bench) entranceSystems(ctx context.Context, builds []*gateway) (systems []system, err error) {
	for _, way := range entrances {
		for _, build := range builds {
			if build.name == baseline && way.name != stockES256 {
				continue
			}
			s, err := b.openEntrance(ctx, build, way)
			if err != nil {
				return nil, err
			}
			if build.name == baseline {
				s.name = baseline + " " + s.name
			}
			systems = append(systems, s.system(b.entranceLevels))
		}
	}
	signing, err := bareRSASystem()
	return append(systems, signing), err
}

// limit is the rate of a gateway that did nothing but the work of the bare server and of the floor, on the same cores.
// It is 0 unless both were measured.
func (r *report) limit() float64 {
	requests, commits := r.best(bare).PerSecond, r.best(floor).PerSecond
	if requests == 0 || commits == 0 {
		return 0
	}
	return 1 / (1/requests + 1/commits)
}

func (b *bench) peerSystems(ctx context.Context) (systems []system, err error) {
	if slices.Contains(b.systems, floor) {
		s, err := b.startFloor(ctx)
		if err != nil {
			return nil, err
		}
		systems = append(systems, s)
	}
	if slices.Contains(b.systems, bare) {
		s, err := b.startBare()
		if err != nil {
			return nil, err
		}
		systems = append(systems, s.system(b.levels))
	}
	if b.hydra != "" {
		s, err := b.startHydra(ctx)
		if err != nil {
			return nil, err
		}
		systems = append(systems, s.system(b.hydraLevels), s.refreshes(8))
	}
	if b.dex != "" {
		s, err := b.startDex(ctx)
		if err != nil {
			return nil, err
		}
		systems = append(systems, s.system(b.hydraLevels))
	}
	return systems, nil
}

// compareSystems compares with a peer only where both sign alike: dex with RSA, and Hydra with ES256.
func (r *report) compareSystems() {
	rate := func(system string) float64 { return r.best(system).PerSecond }
	for _, way := range []string{stockES256, exchange, launch, federation} {
		r.compare("PostgreSQL: "+way+" / the direct path", rate(way), rate(onPostgres))
	}
	r.compare("PostgreSQL: stock RS256 / dex", rate(stockRS256), rate(dex))
	r.compare("PostgreSQL: stock RS256 / two bare RSA signatures", rate(stockRS256), rate(bareRSA))
	r.compare("PostgreSQL: stock ES256 / Hydra", rate(stockES256), rate(hydra))
	r.compare("PostgreSQL: the direct path / the baseline's", rate(onPostgres), rate(baseline))
	r.compare("PostgreSQL: the direct path / Hydra", rate(onPostgres), rate(hydra))
	r.compare("PostgreSQL: refreshes / the baseline's", rate(onPostgres+refreshing), rate(baseline+refreshing))
	r.compare("PostgreSQL: stock ES256 / the baseline's", rate(stockES256), rate(baseline+" "+stockES256))
	r.compare("PostgreSQL: the direct path / the limit", rate(onPostgres), r.limit())
	r.compare("PostgreSQL: refreshes / Hydra's", rate(onPostgres+refreshing), rate(hydra+refreshing))
	r.compare("PostgreSQL: Hydra's lone sign-in / ours", r.at(hydra, 1).P50, r.at(onPostgres, 1).P50)
	r.compare("PostgreSQL: Hydra's p99 at 32 in flight / ours", r.at(hydra, 32).P99, r.at(onPostgres, 32).P99)
	r.compare("SQLite: rate / PostgreSQL's", rate(onSQLite), rate(onPostgres))
	r.compare("PostgreSQL: peak memory / Hydra's", r.peak(onPostgres), r.peak(hydra))
	r.compare("PostgreSQL: peak memory / dex's", r.peak(onPostgres), r.peak(dex))
	r.compare("SQLite: peak memory / Hydra's", r.peak(onSQLite), r.peak(hydra))
}
