package broker

import (
	"net/http"

	"github.com/gorilla/mux"

	"github.com/bluetread/partnerauth/broker/internal/web"
)

// adminRoutes is the admin listener's route table. Only health and metrics answer without credentials.
func (g *Gateway) adminRoutes() (http.Handler, error) {
	router := mux.NewRouter()
	for path, handler := range map[string]http.Handler{
		"/healthz": http.HandlerFunc(serveHealth),
		"/readyz":  http.HandlerFunc(g.serveReadiness),
		"/metrics": g.metrics.Handler(),
	} {
		router.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			web.RequestOf(r.Context()).Route = path
			handler.ServeHTTP(w, r)
		}).Methods(http.MethodGet, http.MethodHead)
	}
	return router, nil
}
